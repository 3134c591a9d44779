"""Steering: finds a good equilibrium by learning, where linear programs would be too large.

The choice of a device is played as a zero-sum game. A *mediator* holds a few members and their
weights, and wants the objective less a penalty on what players gain by disobeying. A *deviator*
looks for the most profitable ways to disobey. Both learn by predictive regret matching plus. The
idea of such a game is due to Zhang, Farina and others (2023). This version of it has no theorem,
so every device that it finds is measured before it is believed.

A `run` plays that game. An `entrant` watches a run and sets its penalty, and the `tournament`
chooses among entrants. `correction` finishes the last digits, with `cuts` and a `tangent`.

May import: the shared parts of `optimize`, and all that `optimize` may.
"""

STEERING = "steering"  # Its name in a result.
