"""The walk from a game to a `GameTree`, and OpenSpiel's policies in and out of sequence form.

May import: `games`, and all that `games` may.
"""
