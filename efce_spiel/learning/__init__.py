"""One player's trigger-regret minimizer. It sees its own treeplex and utilities, nothing else.

    minimizer.py     the public class, for one player; hindsight.py measures its regret
    learners.py      one iteration, for any number of players, on the arrays of state.py
    regrets.py       its first half, the paper's ObserveUtility
    fixed_point.py   its second half, which solves Markov chains (chains.py, closed_class.py)
    triggers.py      where a deviation may begin, under each concept
    open_learners.py the same learners, with a user's minimizers in place of regret matching
    layout.py        where everything lies in memory, as grouping.py has chosen. Read it first.

May import: `runtime`, `numerics` and `sequence_form`, but never the payoffs or OpenSpiel.
"""
