"""Everything OpenSpiel: loading games, walking them, and policies in and out."""
