"""The package leaves the user's process as it found it, so sweeps of every kind work."""

import json
import multiprocessing

import pytest

from tests.support.scripts import run_script

SWEEP = """
import json
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

from efce_spiel import EFCESolver, load_game, optimal_efce
from efce_spiel.numerics import threads
from tests.support.games import random_game

threads.MIN_WORK = 50  # So that these small games are solved on threads, as large ones are.


def experiment(seed):
    solver = EFCESolver(load_game("kuhn_poker(players=3)"), seed=seed)
    solver.run(40)
    best = optimal_efce(random_game(seed, players=3))
    sheriff = optimal_efce(load_game("sheriff(num_rounds=1)"), weights=[1, seed])
    return [solver.report().to_dict(), best.value, best.optimal, sheriff.value, sheriff.optimal]


if __name__ == "__main__":
    seeds = [1, 2]
    results = {"parent": [experiment(seed) for seed in seeds]}
    for method in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context(method).Pool(1) as pool:
            results[method] = pool.map_async(experiment, seeds).get(120)
    with ThreadPoolExecutor(2) as pool:
        results["threads"] = list(pool.map(experiment, seeds))
    results["parent again"] = [experiment(seed) for seed in seeds]
    print(json.dumps(results))
"""


@pytest.mark.slow
def test_a_sweep_gives_the_same_results_in_pools_and_threads(tmp_path):
    script = tmp_path / "sweep.py"
    script.write_text(SWEEP)
    results = json.loads(run_script(script, environment={"NUMBA_NUM_THREADS": "2"}))
    assert results.keys() >= {"threads", *multiprocessing.get_all_start_methods()}
    for place, found in results.items():
        assert found == results["parent"], place
    assert results["parent"][0] != results["parent"][1]


def test_the_users_own_highs_and_numba_and_start_method_are_untouched():
    script = """
        import multiprocessing, signal, sys, threading
        import numba
        from efce_spiel import EFCESolver, load_game, optimal_efce
        from efce_spiel.numerics import threads

        def handlers():
            return [signal.getsignal(number) for number in sorted(signal.valid_signals())]

        before = handlers()
        assert optimal_efce(load_game("matrix_bos")).optimal
        assert threading.active_count() == 1

        threads.MIN_WORK = 50
        assert threads.threads_for(1000) == 3
        EFCESolver(load_game("kuhn_poker(players=3)")).run(3)
        assert handlers() == before
        EFCESolver(load_game("kuhn_poker(players=3)")).solve(max_iterations=3)
        assert multiprocessing.get_start_method(allow_none=True) is None
        try:
            print(numba.threading_layer())
        except ValueError:
            print("no threading layer")

        import highspy
        model = highspy.Highs()
        model.setOptionValue("output_flag", False)
        model.setOptionValue("threads", 3)
        model.maximize(model.addIntegral(0, 2.5))
        print(model.getObjectiveValue())
        assert optimal_efce(load_game("sheriff(num_rounds=1)")).optimal

        numba.set_num_threads(2)
        print(threads.threads_for(1000))
    """
    output = run_script(script, environment={"NUMBA_NUM_THREADS": "3"})
    assert output.splitlines() == ["no threading layer", "2.0", "2"]


def test_disabling_numbas_compiler_is_explained():
    script = """
        from efce_spiel import EFCESolver, EFCESpielError, load_game
        try:
            EFCESolver(load_game("kuhn_poker"))
        except EFCESpielError as error:
            print(error)
    """
    assert "Unset NUMBA_DISABLE_JIT" in run_script(script, environment={"NUMBA_DISABLE_JIT": "1"})
