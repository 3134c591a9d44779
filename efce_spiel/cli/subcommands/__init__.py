"""One module for each subcommand. Importing them loads Numba, which `--help` must not wait for."""

from efce_spiel.cli.subcommands import evaluate, find, info, optimize, show, solve, team, verify

__all__ = ["evaluate", "find", "info", "optimize", "show", "solve", "team", "verify"]
