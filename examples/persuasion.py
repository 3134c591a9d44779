"""How does a sender who can commit persuade?

A defendant is guilty with probability 0.3. A judge wants to convict the guilty and acquit the
innocent, and a prosecutor wants convictions. If the prosecutor can commit to what an investigation
will reveal, the judge can be brought to convict 0.6 of the time. This is the example of Kamenica
and Gentzkow's "Bayesian Persuasion".

The prosecutor sees the truth and sends the judge a message. As a committed player, it sends
whichever message it is told to.
"""

import collections

from efce_spiel import game_from_function, optimal_efce


def trial(play):
    truth = play.chance({"guilty": 0.3, "innocent": 0.7})
    message = play.move("Prosecutor", ["red", "green"], sees=truth)
    verdict = play.move("Judge", ["convict", "acquit"], sees=message)
    is_convicted = verdict == "convict"
    is_just = is_convicted == (truth == "guilty")
    return is_convicted, is_just


game = game_from_function(trial, players=["Prosecutor", "Judge"])
best = optimal_efce(game, weights=[1, 0], committed=["Prosecutor"])
print(f"With a committed prosecutor, the judge convicts {best.value:.2f} of the time.")
verdicts = collections.Counter()
for outcome in best.device.outcomes():
    truth, _message, verdict = outcome.moves
    verdicts[truth, verdict] += outcome.probability
for (truth, verdict), probability in sorted(verdicts.items()):
    print(f"{probability:6.1%}  {truth}, {verdict}")

# Advice is no proof of type. A prosecutor who may disobey, and is told which message to send about
# an innocent defendant, can send the other one, and the judge cannot tell.
cheap_talk = optimal_efce(game, weights=[1, 0])
print(f"Without commitment, it convicts {abs(cheap_talk.value):.2f} of the time.")
