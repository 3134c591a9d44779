"""Reads and checks the command line, before the library is loaded."""
