"""A team against all the other players: the zero-sum game between two sides' joint plans.

sides.py      the game, as a matrix over the two sides' products
bounds.py     the best strategy of each side so far, and what it guarantees
program.py, learning.py, columns.py    the three methods; stages.py chooses
proof.py      the strategies in fractions, for the checker
devices.py    the two strategies as one device
equilibrium.py    `team_equilibrium`, and what it returns
"""
