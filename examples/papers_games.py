"""How do I get the games that papers on EFCE measure?

OpenSpiel has no Kuhn or Leduc poker with a chosen number of ranks, and no Liar's Dice for three.
Where the two overlap, these rules are OpenSpiel's.
"""

import itertools
from fractions import Fraction

from efce_spiel import GameTree, find_efce, game_from_function


def kuhn_poker(players, ranks):
    """One card each, and one round in which one chip may be bet."""

    def rules(play):
        deck = list(range(ranks))
        cards = [draw(play, deck) for _ in range(players)]
        stakes = [1] * players
        calls = []
        last_turn = players
        while len(calls) < last_turn:
            player = len(calls) % players
            call = play.move(player, ["pass", "bet"], sees=(cards[player], calls))
            if call == "bet":
                stakes[player] = 2
                if "bet" not in calls:
                    last_turn += player  # Those who have passed get another turn.
            calls.append(call)
        hands = {
            player: cards[player] for player in range(players) if stakes[player] == max(stakes)
        }
        return showdown(hands, stakes)

    return game_from_function(rules, players)


def leduc_poker(players, ranks, max_raises=2):
    """Two suits, one card each and one on the board. Raises are of 2 chips, and then of 4."""

    def rules(play):
        deck = sorted(2 * list(range(ranks)))
        cards = [draw(play, deck) for _ in range(players)]
        stakes = [1] * players
        active = list(range(players))
        seen = []  # By all.

        def bet(size):
            waiting = list(active)
            raises = 0
            while waiting and len(active) > 1:
                player = waiting.pop(0)
                calls = ["fold"] * (raises > 0) + ["call"] + ["raise"] * (raises < max_raises)
                call = play.move(player, calls, sees=(cards[player], seen))
                seen.append(call)
                if call == "fold":
                    active.remove(player)
                    continue
                stakes[player] = max(stakes) + size * (call == "raise")
                if call == "raise":
                    raises += 1
                    position = active.index(player)
                    waiting = active[position + 1 :] + active[:position]

        bet(2)
        board = draw(play, deck) if len(active) > 1 else None
        seen.append(board)
        bet(4)
        return showdown({i: (cards[i] == board, cards[i]) for i in active}, stakes)

    return game_from_function(rules, players)


def liars_dice(players, sides):
    """One die each, whose highest face is wild. Whoever is wrong pays the other one chip."""

    def rules(play):
        dice = [play.chance(range(1, sides + 1)) for _ in range(players)]
        higher = list(itertools.product(range(1, players + 1), range(1, sides + 1)))
        bids = []
        while True:
            player = len(bids) % players
            bid = play.move(player, higher + ["liar"] * bool(bids), sees=(dice[player], bids))
            if bid == "liar":
                break
            bids.append(bid)
            higher = higher[higher.index(bid) + 1 :]
        count, face = bids[-1]
        was_true = sum(die in (face, sides) for die in dice) >= count
        payoffs = [0] * players
        payoffs[player - 1], payoffs[player] = (1, -1) if was_true else (-1, 1)
        return payoffs

    return game_from_function(rules, players)


def draw(play, deck):
    card = play.chance(deck)
    deck.remove(card)
    return card


def showdown(hands, stakes):
    """The best hands share the pot."""
    winners = [player for player, hand in hands.items() if hand == max(hands.values())]
    share = Fraction(sum(stakes), len(winners))
    return [share * (player in winners) - stake for player, stake in enumerate(stakes)]


if __name__ == "__main__":
    games = {
        "Kuhn poker, 3 players and 6 ranks": kuhn_poker(players=3, ranks=6),
        "Leduc poker, 2 players and 5 ranks": leduc_poker(players=2, ranks=5),
        "Liar's Dice, 3 players and 2 sides": liars_dice(players=3, sides=2),
    }
    for name, game in games.items():
        tree = GameTree.from_game(game)
        values = find_efce(tree, target_dist=1e-4).report.values.round(3)
        print(f"{name}: {tree.num_terminals:,} terminals, and an EFCE that pays {values}")
