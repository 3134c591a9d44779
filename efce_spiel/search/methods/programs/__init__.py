"""Linear programs: their `constraints`, `solving` them, and the methods that need no plan graph.

`held_program` is where they meet HiGHS.

These modules load SciPy, which takes a while. So they are imported only once one has its turn.
"""
