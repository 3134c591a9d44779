"""How do I pose a problem of information design?

A defendant is guilty with probability 0.3. A judge wants to convict the guilty and acquit the
innocent, and a prosecutor wants convictions. If the prosecutor can commit to what an investigation
will reveal, the judge can be brought to convict 0.6 of the time. This is the example of Kamenica
and Gentzkow's "Bayesian Persuasion".

The mediator of an EFCE does not see chance, so it cannot be the investigation. We add a player for
that: a sender, who sees the truth and sends the judge a message. The sender is paid nothing, so it
follows any advice, and that is the commitment. The prosecutor never moves, and its payoff is the
objective.
"""

import collections

from efce_spiel import game_from_function, optimal_efce


def most_convictions(senders_stake):
    """The best EFCE for the prosecutor, if a conviction pays the sender `senders_stake`."""

    def trial(play):
        truth = play.chance({"guilty": 0.3, "innocent": 0.7})
        message = play.move("Sender", ["red", "green"], sees=truth)
        verdict = play.move("Judge", ["convict", "acquit"], sees=message)
        is_convicted = verdict == "convict"
        is_just = is_convicted == (truth == "guilty")
        return senders_stake * is_convicted, is_just, is_convicted

    game = game_from_function(trial, players=["Sender", "Judge", "Prosecutor"])
    return optimal_efce(game, weights=[0, 0, 1])


committed = most_convictions(senders_stake=0)
print(f"With an indifferent sender, the judge convicts {committed.value:.2f} of the time.")
verdicts = collections.Counter()
for outcome in committed.device.outcomes():
    truth, _message, verdict = outcome.history
    verdicts[truth, verdict] += outcome.probability
for (truth, verdict), probability in sorted(verdicts.items()):
    print(f"{probability:6.1%}  {truth}, {verdict}")

# Advice is no proof of type. A sender who wants convictions, and is told which message to send
# about an innocent defendant, can send the other one, and the judge cannot tell.
interested = most_convictions(senders_stake=1)
print(f"With a sender who wants convictions, it convicts {abs(interested.value):.2f} of the time.")
