"""The parts of a zero-sum game whose solution is the best equilibrium.

The mediator wants the objective, less a penalty on what players gain by disobeying. Its `adversary`
looks for the most profitable ways to disobey, and for floors that are not met. All learn by
predictive regret `matching` plus. Such a game is due to Zhang, Farina and others (2023).
"""
