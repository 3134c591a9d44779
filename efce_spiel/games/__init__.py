"""Getting, checking, describing and rebuilding a `pyspiel.Game`.

Getting a game: `loading`, `gambit` and `arrays`, which make an `explicit_game` or a `tensor_game`.
Checking it: `support`, `crashes` and `limits` before a walk; `consistency` and
`hidden_information` after it. Describing it: `histories` and `keys`. Rebuilding it elsewhere:
`recipes`, `game_file` and `pickling`.

May import: `runtime`, `numerics` and `sequence_form`.
"""
