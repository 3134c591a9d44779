"""Self-play of the learners, behind the interface of OpenSpiel's CFR solvers.

May import: `learning`, `equilibrium`, and all that they may.
"""

from efce_spiel.solver.solver import ClassicEFCESolver, EFCESolver

__all__ = ["ClassicEFCESolver", "EFCESolver"]
