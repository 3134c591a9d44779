"""Getting, checking, describing and rebuilding a `pyspiel.Game`.

`sources` and `gambit` get a game, `checking` tries it before and after a walk, and `saving`
rebuilds it elsewhere. `histories` and `keys` describe its states.

May import: `runtime`, `numerics` and `sequence_form`.
"""
