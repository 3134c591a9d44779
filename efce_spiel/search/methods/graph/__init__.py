"""The methods on the plan graph: `building` it, its exact `program`, and `learning` on it.

Like the other programs, these modules load SciPy, and are imported only once one has its turn.
"""
