"""Treeplexes, strategies, payoffs and their gradient, as arrays. Nothing here knows of OpenSpiel.

Start with `treeplex` and `payoffs`. Payoffs are held as a plain table, whose kernels are in `terms`
and `influence`, or as a `diagram`. During a walk, `collector` picks the faster form.

May import: `runtime` and `numerics`.
"""
