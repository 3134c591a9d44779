"""Extensive-form correlated equilibria for OpenSpiel games."""

__version__ = "0.1.0"
