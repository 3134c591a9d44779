"""Files, signals, clocks, memory, progress bars and child processes.

Nothing here knows of games.

May import: `errors` and `defaults`.
"""
