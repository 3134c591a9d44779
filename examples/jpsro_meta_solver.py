"""How do I use `optimal_efce` as the meta-solver of OpenSpiel's JPSRO?

JPSRO grows a population of policies for each player. In each round a meta-solver picks an
equilibrium of the matrix game between the populations, and each player adds a best response to it.
OpenSpiel's module needs more than efce_spiel installs: `pip install cvxpy networkx matplotlib`.
"""

import importlib.util

import numpy as np

from efce_spiel import game_from_arrays, load_game, optimal_efce

NEEDED_BY_JPSRO = ("cvxpy", "networkx", "matplotlib")


def best_correlated_equilibrium(meta_game, per_player_repeats, ignore_repeats=False):
    """A meta-solver. `meta_game` holds an array of payoffs for each player."""
    # In a matrix game an EFCE is a correlated equilibrium. JPSRO has no use for a proof.
    best = optimal_efce(game_from_arrays(*meta_game), prove=False, progress=False)
    return np.array(best.device.joint_table().probabilities), {}


def main():
    from open_spiel.python.algorithms import jpsro

    def print_round(number, _repeats, _policies, _joint, _returns, meta_games, *lists):
        _, _, values, _, gaps, *_ = lists
        policies = sum(meta_games[-2].shape[1:])  # The round has just added to the last game.
        print(f"{number:5}{policies:10}{values[-2][0]:20.5f}{sum(gaps[-1]):10.5f}")

    jpsro.FLAG_TO_FUNC["efce_spiel"] = best_correlated_equilibrium
    print(f"{'round':>5}{'policies':>10}{'value of player 0':>20}{'CE gap':>10}")
    jpsro.run_loop(
        load_game("kuhn_poker"),
        "kuhn_poker",
        iterations=7,
        target_equilibrium="ce",
        train_meta_solver="efce_spiel",
        eval_meta_solver="efce_spiel",
        callback=print_round,
    )


if __name__ == "__main__":
    missing = [name for name in NEEDED_BY_JPSRO if not importlib.util.find_spec(name)]
    if missing:
        print(f"OpenSpiel's JPSRO needs more packages. Run: pip install {' '.join(missing)}")
    else:
        main()
