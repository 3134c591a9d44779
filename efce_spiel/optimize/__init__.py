"""The best equilibrium, by linear programming."""
