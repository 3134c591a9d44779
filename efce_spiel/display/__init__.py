"""Text, tables and pictures of results.

May import: everything but `cli`.
"""
