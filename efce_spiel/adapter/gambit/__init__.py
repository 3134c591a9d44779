"""Readers for Gambit's .efg and .nfg files."""

from efce_spiel.adapter.gambit.files import SUFFIXES, read_game_file

__all__ = ["SUFFIXES", "read_game_file"]
