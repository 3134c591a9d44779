"""Benchmarks. Run each from the top folder, as in `python -m benchmarks.speed --quick`.

The programs are `speed`, `convergence`, `headline`, `evaluation`, `growth`, `variants`, `finding`,
`optima`, `walkers` and `cluster`; the other modules serve them. They use only the public interface
of efce_spiel and its `defaults`. A *rival* is another project's solver that we compare ours with.
"""
