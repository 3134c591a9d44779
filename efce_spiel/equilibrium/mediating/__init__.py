"""Plays a device: as a mediator beside a game, or as a game of its own."""
