"""Draws the pictures that `efce_spiel.plots` offers. Only this package needs matplotlib.

May import: everything but `cli` and `plots`.
"""
