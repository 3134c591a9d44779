"""Files, signals and clocks. Nothing here knows of games.

May import: `errors` and `defaults`.
"""
