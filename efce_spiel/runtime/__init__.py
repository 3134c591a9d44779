"""Files, signals, clocks, memory, progress bars, threads and subprocesses.

Nothing here knows of games.

May import: `errors` and `defaults`.
"""
