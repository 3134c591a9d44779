"""Readers for Gambit's .efg, .nfg and .gbt files."""

from efce_spiel.games.gambit.files import read_game_file

__all__ = ["read_game_file"]
