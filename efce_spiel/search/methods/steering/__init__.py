"""Steering: finds a good equilibrium by learning, where the plan graph would be too large.

The mediator holds a few members and their weights, and learns against the `opponent`. This game is
not convex, so there is no theorem, and no bound. A `run` plays it, with its members in lanes.
`restarts` watches runs, and starts larger ones.
"""
