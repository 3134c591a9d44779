"""Small games, and slow references that the package is checked against."""
