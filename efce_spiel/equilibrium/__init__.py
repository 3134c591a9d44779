"""Correlation devices, their incentives, and the mediator that plays them."""
