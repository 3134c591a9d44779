"""Linear programs: their `constraints`, `solving` them, and the methods that need no plan graph.

These modules load SciPy, which takes a while. So they are imported only once one has its turn.
"""
