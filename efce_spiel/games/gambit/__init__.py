"""Readers for Gambit's .efg and .nfg files."""

from efce_spiel.games.gambit.files import DEFAULT_MAX_BYTES, SUFFIXES, read_game_file

__all__ = ["DEFAULT_MAX_BYTES", "SUFFIXES", "read_game_file"]
