"""The von Stengel-Forges linear program, which gives a bound where the plan graph is too large."""

import numpy as np
from scipy import sparse

from efce_spiel.equilibrium.measuring.scales import ROUNDING
from efce_spiel.numerics.compiled import Floats
from efce_spiel.search import tuning
from efce_spiel.search.methods.programs import solving
from efce_spiel.search.methods.programs.constraints import constraints_for
from efce_spiel.search.methods.programs.joint_sequences import JointSequences
from efce_spiel.search.schedule import Request, Search, Steps
from efce_spiel.sequence_form.matrices import matrix_of


def relax(search: Search) -> Steps:
    """Bounds the objective by the best correlation plan, which need not be that of any device."""
    work = tuning.WORK_PER_JOINT_SEQUENCE * search.problem.game.tree.payoffs.num_terminals
    yield Request(work, is_gaining=work < tuning.SLIGHT_WORK)
    joint = JointSequences.of(search.problem.game, tuning.MAX_JOINT_SEQUENCES)
    if joint is None:
        return
    constraints = constraints_for(search)
    products, by_product = constraints.by_product
    positions = joint.find(products.astype(np.int64))
    terms = by_product @ matrix_of(np.arange(len(products)), positions, (len(products), len(joint)))
    all_empty = sparse.eye(1, len(joint))
    equalities = sparse.csr_array(sparse.vstack([all_empty, joint.flow], format="csr"))

    def offer_bound(_: Floats, duals: Floats, multipliers: Floats) -> Steps:
        """Weak duality holds for any duals, so the bound does not rest on HiGHS's tolerances."""
        yield Request(tuning.WORK_PER_ENTRY * terms.nnz)
        objective = search.problem.scaled
        reduced_costs = constraints.lagrangian(objective, multipliers) @ terms - duals @ equalities
        reduced_costs += constraints.doubt(objective, multipliers) @ abs(terms)
        reduced_costs += ROUNDING / 10 * abs(duals) @ abs(equalities)
        # The entries of a correlation plan lie between 0 and 1.
        search.judge.offer_bound(duals[0] + reduced_costs.clip(0.0).sum(), multipliers)

    yield from solving.maximise(
        search, constraints, solving.Polytope(equalities, terms), offer_bound
    )
