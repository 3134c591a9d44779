"""One search for equilibria, behind `find_efce`, `optimal_efce` and `reachable_payoffs`.

    problem -> stages -> candidate devices and multipliers -> incumbent -> proof -> result

Start with `stages`, which says what runs and when. Each stage is a function in `methods`. The
`incumbent` keeps the best of what they find, in floats. `proof` then asks the checker.

May import: `solver`, `certificates`, and all that they may.
"""
