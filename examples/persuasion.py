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
import tempfile
from pathlib import Path

from efce_spiel import load_game, optimal_efce

# Payoffs are the sender's, the judge's and the prosecutor's. The judge's infoset is the message.
TRIAL = """EFG 2 R "The prosecutor and the judge" { "Sender" "Judge" "Prosecutor" }
c "" 1 "" { "guilty" 3/10 "innocent" 7/10 } 0
  p "" 1 1 "sees guilt" { "red" "green" } 0
    p "" 2 1 "hears red" { "convict" "acquit" } 0
      t "" 1 "just conviction" { STAKE, 1, 1 }
      t "" 2 "unjust acquittal" { 0, 0, 0 }
    p "" 2 2 "hears green" { "convict" "acquit" } 0
      t "" 1
      t "" 2
  p "" 1 2 "sees innocence" { "red" "green" } 0
    p "" 2 1 0
      t "" 3 "unjust conviction" { STAKE, 0, 1 }
      t "" 4 "just acquittal" { 0, 1, 0 }
    p "" 2 2 0
      t "" 3
      t "" 4
"""


def most_convictions(senders_stake):
    """The best EFCE for the prosecutor, if a conviction pays the sender `senders_stake`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.efg"
        path.write_text(TRIAL.replace("STAKE", str(senders_stake)))
        return optimal_efce(load_game(path), weights=[0, 0, 1])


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
