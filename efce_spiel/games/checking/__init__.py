"""Finds out whether a game can be walked, and whether it is what it declares."""
