"""Holds what a device is made of, in memory, on disk and in saved files."""
