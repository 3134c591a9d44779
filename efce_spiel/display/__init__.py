"""Text, tables and pictures of results.

`text` serves the command. The other modules draw what `efce_spiel.plots` offers, and only they need
matplotlib.

May import: everything but `cli` and `plots`.
"""
