"""Correlation devices, their incentives, and the mediator that plays them.

May import: `adapter`, and all that `adapter` may.
"""
