"""One search for equilibria, behind `find_efce`, `optimal_efce` and `reachable_payoffs`.

    problem -> stages -> offers of devices and multipliers -> judge -> Found, Optimum, PayoffRegion

Start with `stages`, which says what runs and when. Each stage is a function in `methods`. The
`judge` keeps the best of what they offer, and asks the checker whether that is a proof.

May import: `solver`, `certificates`, and all that they may.
"""
