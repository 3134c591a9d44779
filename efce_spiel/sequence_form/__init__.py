"""Treeplexes, strategies, payoffs and their gradient, as arrays. Nothing here knows of OpenSpiel.

May import: `runtime` and `numerics`.
"""
