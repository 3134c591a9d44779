"""The best equilibrium: the search, and the methods that it chooses among.

May import: `solver`, and all that `solver` may.
"""
