"""One search for equilibria, behind `find_efce`, `optimal_efce` and `reachable_payoffs`.

    problem -> schedule -> methods -> candidates and bounds -> judge -> Found, Optimum, PayoffRegion

A `problem` is a concept, an objective and a tolerance, on a `rescaled` game. The `schedule` shares
work among the `methods`, which offer what they find to the `judge`. Only the judge says what has
been found or proved. `tuning` has the tuned numbers. `finding`, `optimum` and `region` check their
arguments and pose problems.

May import: `solver`, and all that `solver` may.
"""
