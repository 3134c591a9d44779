"""One player's trigger-regret minimizer. It sees its own treeplex and utilities, nothing else.

May import: `runtime`, `numerics` and `sequence_form`, but never the payoffs or OpenSpiel.
"""
