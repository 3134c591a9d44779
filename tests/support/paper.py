"""The paper's algorithms as it states them: dense, slow, and one object for each minimizer.

Vectors run over all of a player's sequences, with the empty one first. A continuation is zero
outside the subtree of its trigger's infoset.
"""

import itertools

import numpy as np

from efce_spiel.learning.state import RULES
from efce_spiel.sequence_form.treeplex import Treeplex, bounds_of


def make_treeplex(infosets):
    """A treeplex from a (parent sequence, number of actions) for each infoset, parents first."""
    sizes = [size for _, size in infosets]
    return Treeplex(
        infosets=[f"infoset {number}" for number in range(len(infosets))],
        parent_sequence=np.array([parent for parent, _ in infosets], np.int64),
        first_sequence=bounds_of(sizes, 1),
        actions=np.array([-1, *(action for size in sizes for action in range(size))]),
    )


class Sequences:
    """The order among a treeplex's sequences and infosets."""

    def __init__(self, treeplex):
        bounds = treeplex.first_sequence.tolist()
        self.size = bounds[-1]
        self.triggers = range(1, self.size)
        self.infosets = range(len(bounds) - 1)
        self.parent = treeplex.parent_sequence.tolist()
        self.at = [list(range(bounds[j], bounds[j + 1])) for j in self.infosets]
        self.infoset_of = {s: j for j in self.infosets for s in self.at[j]}
        self.path = [[]]  # By sequence: the non-empty sequences up to and including it.
        for sequence in self.triggers:
            self.path.append([*self.path[self.parent[self.infoset_of[sequence]]], sequence])
        # By infoset: the sequences of every infoset on the way to it.
        self.triggers_above = [
            [t for s in self.path[self.parent[j]] for t in self.at[self.infoset_of[s]]]
            for j in self.infosets
        ]
        # By infoset: itself, and then the infosets below it.
        self.subtree = [
            [k for k in self.infosets if k == j or self.at[j][0] in self.triggers_above[k]]
            for j in self.infosets
        ]

    def is_strategy(self, vector):
        sums = [vector[self.at[j]].sum() for j in self.infosets]
        conserved = np.allclose(sums, vector[self.parent], rtol=1e-12, atol=1e-25)
        return conserved and vector[0] == 1 and (vector >= 0).all()


def deviation_matrix(sequences, trigger, continuation):
    """The canonical trigger deviation function."""
    matrix = np.diag([float(trigger not in path) for path in sequences.path])
    for infoset in sequences.subtree[sequences.infoset_of[trigger]]:
        matrix[sequences.at[infoset], trigger] = continuation[sequences.at[infoset]]
    return matrix


def pure_deviation_matrices(sequences):
    """The deviation of every trigger with every pure continuation; some more than once."""
    for trigger in sequences.triggers:
        infosets = sequences.subtree[sequences.infoset_of[trigger]]
        for choices in itertools.product(*(sequences.at[infoset] for infoset in infosets)):
            continuation = np.zeros(sequences.size)
            continuation[choices[0]] = 1
            for infoset, choice in zip(infosets[1:], choices[1:], strict=True):
                continuation[choice] = continuation[sequences.parent[infoset]]
            yield deviation_matrix(sequences, trigger, continuation)


class Deviation:
    """A convex combination of trigger deviations. Both arguments are dicts by trigger."""

    def __init__(self, sequences, weights, continuations):
        self.sequences = sequences
        self.weights = weights
        self.continuations = continuations

    def matrix(self):
        return sum(
            weight * deviation_matrix(self.sequences, trigger, self.continuations[trigger])
            for trigger, weight in self.weights.items()
        )


def extension_system(deviation, infoset, partial):
    """The vector r and the matrix W of Extend."""
    sequences = deviation.sequences
    weights = deviation.weights
    own = sequences.at[infoset]

    def sent(trigger):
        return weights[trigger] * deviation.continuations[trigger][own] if trigger in weights else 0

    inflow = np.zeros(len(own))
    for trigger in sequences.triggers_above[infoset]:
        inflow += sent(trigger) * partial[trigger]
    matrix = np.empty((len(own), len(own)))
    for column, source in enumerate(own):
        untriggered = 1 - sum(weights.get(trigger, 0) for trigger in sequences.path[source])
        moved = sent(source) + untriggered * np.eye(len(own))[column]
        matrix[:, column] = inflow + moved * partial[sequences.parent[infoset]]
    return inflow, matrix


def extend(deviation, infoset, partial):
    """Extends a partial fixed point to one more infoset."""
    own = deviation.sequences.at[infoset]
    reach = partial[deviation.sequences.parent[infoset]]
    extended = partial.copy()
    if reach == 0:
        extended[own] = 0
    else:
        _, matrix = extension_system(deviation, infoset, partial)
        extended[own] = reach * _stationary_distribution(matrix / reach)
    return extended


def _stationary_distribution(matrix):
    # Where there are many, least squares finds the shortest, which mixes all the closed classes.
    size = len(matrix)
    equations = np.vstack([matrix - np.eye(size), np.ones(size)])
    solution = np.linalg.lstsq(equations, np.eye(size + 1)[-1], rcond=1e-13)[0]
    solution[solution < 1e-13] = 0
    return solution / solution.sum()


def fixed_point(deviation):
    """Algorithm 4: Extend on every infoset, parents first."""
    strategy = np.eye(deviation.sequences.size)[0]
    for infoset in deviation.sequences.infosets:
        strategy = extend(deviation, infoset, strategy)
    return strategy


class RegretMatching:
    """A regret minimizer for a simplex. It plays in proportion to `shares`."""

    def __init__(self, size, clipped, prediction):
        self.clipped = clipped
        self.prediction = prediction
        self.regrets = np.zeros(size)
        self.shares = np.zeros(size)

    def next_element(self):
        shares = self.shares if self.shares.any() else np.ones(len(self.shares))
        return shares / shares.sum()

    def observe_utility(self, utility):
        latest = utility - utility @ self.next_element()
        self.regrets = self.regrets + latest
        if self.clipped:
            self.regrets = self.regrets.clip(min=0)
        self.shares = (self.regrets + self.prediction * latest).clip(min=0)


class ContinuationMinimizer:
    """Algorithm 1, for one trigger, with CFR on the subtree of the trigger's infoset."""

    def __init__(self, sequences, trigger, clipped, prediction):
        self.sequences = sequences
        self.trigger = trigger
        self.top = sequences.infoset_of[trigger]
        self.local = {
            infoset: RegretMatching(len(sequences.at[infoset]), clipped, prediction)
            for infoset in sequences.subtree[self.top]
        }

    def next_element(self):
        continuation = np.zeros(self.sequences.size)
        for infoset, minimizer in self.local.items():
            reach = 1 if infoset == self.top else continuation[self.sequences.parent[infoset]]
            continuation[self.sequences.at[infoset]] = reach * minimizer.next_element()
        return continuation

    def observe_utility(self, utility_matrix):
        # The continuation fills the trigger's column of the deviation matrix, and nothing else.
        values = utility_matrix[:, self.trigger].copy()
        for infoset, minimizer in reversed(self.local.items()):
            counterfactual = values[self.sequences.at[infoset]]
            values[self.sequences.parent[infoset]] += counterfactual @ minimizer.next_element()
            minimizer.observe_utility(counterfactual)


class HullMinimizer:
    """Algorithm 2: a regret minimizer for the convex hull of all trigger deviations."""

    def __init__(self, sequences, rule_name):
        rule = RULES[rule_name]
        clipped = rule_name != "vanilla"
        self.sequences = sequences
        self.mixture = RegretMatching(len(sequences.triggers), clipped, rule.mixture_prediction)
        self.by_trigger = {
            trigger: ContinuationMinimizer(
                sequences, trigger, clipped, rule.continuation_prediction
            )
            for trigger in sequences.triggers
        }

    def next_element(self):
        weights = dict(zip(self.sequences.triggers, self.mixture.next_element(), strict=True))
        continuations = {t: minimizer.next_element() for t, minimizer in self.by_trigger.items()}
        return Deviation(self.sequences, weights, continuations)

    def observe_utility(self, utility_matrix):
        earned = []
        for trigger, minimizer in self.by_trigger.items():
            matrix = deviation_matrix(self.sequences, trigger, minimizer.next_element())
            earned.append((utility_matrix * matrix).sum())
            minimizer.observe_utility(utility_matrix)
        self.mixture.observe_utility(np.array(earned))


class MixedMinimizer:
    """Algorithm 5: a trigger-regret minimizer for mixed strategies."""

    def __init__(self, sequences, rule_name):
        self.hull = HullMinimizer(sequences, rule_name)
        self.strategy = None

    def next_element(self):
        self.strategy = fixed_point(self.hull.next_element())
        return self.strategy

    def observe_utility(self, utility):
        self.hull.observe_utility(np.outer(utility, self.strategy))


def trigger_regret(sequences, utility_matrix):
    """The most that one trigger deviation gains, given the sum of outer(utility, strategy)."""
    gains = []
    for trigger in sequences.triggers:
        top = sequences.infoset_of[trigger]
        values = utility_matrix[:, trigger].copy()
        for infoset in reversed(sequences.subtree[top][1:]):
            values[sequences.parent[infoset]] += values[sequences.at[infoset]].max()
        replaced = [s for s in sequences.triggers if trigger in sequences.path[s]]
        gains.append(values[sequences.at[top]].max() - utility_matrix[replaced, replaced].sum())
    return max(gains)


def cells(sequences):
    """Each (infoset, action, trigger) in the package's canonical order."""
    return [
        (infoset, action, trigger)
        for infoset in sequences.infosets
        for action in range(len(sequences.at[infoset]))
        for trigger in sequences.triggers_above[infoset] + sequences.at[infoset]
    ]
