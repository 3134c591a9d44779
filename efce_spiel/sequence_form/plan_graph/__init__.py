"""All pure joint plans in one graph, and distributions over them as flows.

A *product* is one sequence of each player. Values and incentives are linear in the probabilities
that the mediator's plan contains certain `products`. The plans of a `graph` differ
only in ways that those products can tell. A `flow` on it stands for a mixture of very many plans.

The idea is that of the correlation DAG of Zhang, Farina, Celli and Sandholm (2022).
"""
