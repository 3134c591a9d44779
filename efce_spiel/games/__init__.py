"""Getting, checking, describing and rebuilding a `pyspiel.Game`.

May import: `runtime`, `numerics` and `sequence_form`.
"""
