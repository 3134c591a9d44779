"""The mediator's opponent, in a zero-sum game whose solution is the best equilibrium.

The mediator wants the objective, less a `penalty` on what players gain by disobeying. The
`deviator` looks for the most profitable ways to disobey, and the `enforcer` for floors that are
not met. All learn by predictive regret `matching` plus. The idea of such a game is due to Zhang,
Farina and others (2023).
"""
