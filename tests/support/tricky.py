"""Tiny games that are made to fool a proof, and their optima by brute force in fractions."""

import itertools
import random
from fractions import Fraction
from typing import NamedTuple

from efce_spiel import load_game
from tests.support.games import Chance, Decision, Terminal, TreeGame, random_game
from tests.support.optima import exact_optimum


def decimal(number):
    """The decimal that a float was typed as."""
    return Fraction(repr(float(number)))


class Case(NamedTuple):
    game: TreeGame
    weights: list
    concept: str
    floors: list

    def optimum(self):
        return exact_optimum(self.game, self.weights, self.concept, self.floors, decimal)


def tricky_game(seed):
    """Its payoffs tie, or are cents, or span 18 decades. Some moves are forbidden."""
    rng = random.Random(seed)
    players = rng.choice([2, 2, 3])
    draw = rng.choice(
        [
            lambda: rng.randint(0, 2),
            lambda: rng.randint(-9, 9) / 100,
            lambda: (100_000 + rng.randint(0, 99)) / 100,
            lambda: float(f"{rng.randint(-3, 5)}e{rng.randint(-9, 9)}"),
        ]
    )
    penalty = rng.choice([0, 0, 10**6, 10**9])
    is_forbidden = {}

    def copy(node, fines):
        if isinstance(node, Terminal):
            return Terminal([float(f"{draw() - fine:.13g}") for fine in fines])
        if isinstance(node, Chance):
            count = len(node.outcomes)
            chances = [2.0 ** -min(k + 1, count - 1) for k in range(count)]
            children = [copy(child, fines) for _, child in node.outcomes]
            return Chance(list(zip(chances, children, strict=True)))
        children = {}
        for action, child in node.children.items():
            is_fined = is_forbidden.setdefault((node.infoset, action), rng.random() < 0.2)
            own = [penalty if is_fined and i == node.player else f for i, f in enumerate(fines)]
            children[action] = copy(child, own)
        return Decision(node.player, node.infoset, children)

    shape = random_game(seed, players, max_sequences=10 - players)
    return TreeGame(copy(shape.root, [0] * players), players)


def tricky_case(seed):
    """A floor lies just at the most that its player can get, or just above, or lower."""
    rng = random.Random(-seed)
    game = tricky_game(seed)
    players = game.num_players()
    concept = rng.choice(["efce", "efcce", "cce"])
    floors = [None] * players
    if rng.random() < 0.4:
        most = exact_optimum(game, [1] + [0] * (players - 1), concept, (), decimal)
        floors[0] = most + rng.choice([0, 0, Fraction(1, 10**20), Fraction(-1, 100)])
    return Case(game, [rng.randint(-1, 2) for _ in range(players)], concept, floors)


def with_inner_payoffs(game, path):
    """The same game from a Gambit file, which pays a part of each payoff on the way."""
    rng = random.Random(0)
    names = " ".join(f'"{player}"' for player in range(game.num_players()))
    lines = [f'EFG 2 R "" {{ {names} }} ""']
    numbers = itertools.count(1)
    infosets = {}

    def write(node, paid):
        if isinstance(node, Terminal):
            now = [decimal(payoff) - own for payoff, own in zip(node.payoffs, paid, strict=True)]
            head, children = 't ""', []
        elif isinstance(node, Chance):
            now = [Fraction(rng.randint(-9, 9), 10) for _ in paid]
            moves = " ".join(f'"" {chance}' for chance, _ in node.outcomes)
            head, children = f'c "" {next(numbers)} "" {{ {moves} }}', [c for _, c in node.outcomes]
        else:
            now = [Fraction(rng.randint(-9, 9), 10) for _ in paid]
            number = infosets.setdefault(node.infoset, len(infosets) + 1)
            moves = " ".join(f'"{action}"' for action in node.children)
            head, children = (
                f'p "" {node.player + 1} {number} "" {{ {moves} }}',
                node.children.values(),
            )
        lines.append(f'{head} {next(numbers)} "" {{ {" ".join(map(str, now))} }}')
        for child in children:
            write(child, [before + more for before, more in zip(paid, now, strict=True)])

    write(game.root, [0] * game.num_players())
    path.write_text("\n".join(lines), encoding="utf-8")
    return load_game(str(path))
