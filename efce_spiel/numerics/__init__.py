"""Numba, vector instructions, threads and HiGHS. Nothing here knows of games.

May import: `runtime`.
"""
