"""The methods of a search. Each is a generator (see `search.schedule`), and knows of no other.

    dynamics     the solver's own play                               candidates
    steering     a few members learn against an `opponent`           candidates
    correction   moves a near miss onto an equilibrium               candidates
    lemke        pivots to a Nash equilibrium of two players         candidates
    foresight    passes over the game tree                           bounds
    graph        the plan graph: its program, and learning on it     both
    programs     minimax, the relaxation, column generation, teams   both

`presets` says which of them each call uses.
"""
