"""Certificates: a game in fractions, and what the checker confirms about it, in the game's words.

Nothing here has to be trusted. Every figure of a `Certificate` comes from `efce_spiel.checker`.

May import: `checker`, `equilibrium`, and all that they may.
"""
