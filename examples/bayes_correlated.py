"""What can a mediator do if it knows the state?

That is Bayes correlated equilibrium (BCE). The mediator of an EFCE does not see chance, but it does
know what it tells each player. So we let a player, Nature, pick the state. A side game against an
auditor makes Nature obey only if the states that it is told have the prior.

Here two bidders, who each know their own value, meet in a first-price auction.
"""

import itertools
from fractions import Fraction

from efce_spiel import game_from_function, optimal_efce


def with_informed_mediator(rules, prior, players):
    """A game whose EFCE are the BCE of `rules(play, state)`, with the same values for `players`.

    `prior` gives each state a positive probability. Nature and the auditor come after `players`.
    """

    def audited(play):
        is_audit = play.chance([False, True])
        state = play.move("Nature", list(prior))
        if is_audit:
            guess = play.move("Auditor", list(prior))
            fine = (guess == state) / prior[state]
            return [0] * len(players) + [-fine, fine]
        # The real game is played half of the time, so its payoffs are doubled.
        return [2 * payoff for payoff in rules(play, state)] + [0, 0]

    return game_from_function(audited, [*players, "Nature", "Auditor"])


def auction(play, values):
    """A tie is split. The seller never moves, and is paid the revenue."""
    bids = [play.move(bidder, range(value + 1), sees=value) for bidder, value in enumerate(values)]
    price = max(bids)
    shares = [Fraction(bid == price, bids.count(price)) for bid in bids]
    return [share * (value - price) for share, value in zip(shares, values, strict=True)] + [price]


PLAYERS = ["First", "Second", "Seller"]
PRIOR = dict.fromkeys(itertools.product([2, 5], repeat=2), Fraction(1, 4))

if __name__ == "__main__":
    games = {
        "EFCE": game_from_function(lambda play: auction(play, play.chance(PRIOR)), PLAYERS),
        "BCE": with_informed_mediator(auction, PRIOR, PLAYERS),
    }
    for concept, game in games.items():
        revenue = [int(player == 2) for player in range(game.num_players())]
        most = optimal_efce(game, revenue).value
        least = -optimal_efce(game, [-weight for weight in revenue]).value
        print(f"Over all {concept}, the revenue runs from {least:.4f} to {most:.4f}.")
