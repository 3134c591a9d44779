"""Rebuilds a game elsewhere: from a saved file, from a pickle, or in a worker."""
