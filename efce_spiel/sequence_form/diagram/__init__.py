"""The payoff table as a decision diagram, which is far smaller if the table repeats itself.

Put the table's rows in a trie. It has a *level* for each player, in order. An *edge* of level i is
labelled with a sequence of player i, and leads from a node of that level to a node of the next.
Below the last level are the *leaves*, which hold payoffs times chance. Each path from the root to
a leaf is a row. Now merge equal leaves and then, from the bottom up, nodes that have the same
edges. The paths are as they were, but they share their edges: the 972,720 rows of six-player Kuhn
poker need 166,288. A *player's diagram* keeps only that player's payoffs, so yet more nodes merge.

Given a weight x for each sequence, a node has a *value* and a *flow*:

    value(node) = sum over the edges out of it of  x[sequence] * value(child)
    flow(node)  = sum over the edges into it of    x[sequence] * flow(parent)

A leaf's value is its payoff, and the root's flow is 1. The root's value is the player's expected
payoff. Its derivative with respect to x[s] is the sum, over the edges labelled s, of
flow(parent) * value(child). That takes the flows above the level of s and the values below it, so
one visit to each edge. At the player's own level, the derivative is its gradient.

Merging is exact. Leaves merge only if they hold the same floats, and nothing is scaled or rounded.
So merging moves no report at all, however payoffs are shifted and however their sizes differ. What
differs from the table is only the order of the sums and products, and so their rounding. In either
form that is of the order of 1e-16 of the payoffs summed. The price of exactness is that pieces of a
table which are only proportional, as under an uneven prior, stay apart.

`levels` builds diagrams and adds them up. `circuit` finds the gradient of one profile, and
`sweeps` serves groups of profiles. `payoffs` offers both, and judges when a diagram pays.
"""
