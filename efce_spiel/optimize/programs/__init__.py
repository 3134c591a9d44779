"""Linear programs and column generation: the methods that can prove an equilibrium optimal.

May import: the shared parts of `optimize`, and all that `optimize` may.
"""
