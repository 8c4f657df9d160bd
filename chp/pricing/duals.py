"""Shared by the rules that read their prices from the duals of an LP's balance rows."""

import numpy as np
import xarray as xr

from chp.errors import Stopped
from chp.methods.log import log_dataset
from chp.methods.moderation import moderated_duals
from chp.model.commitment_program import CommitmentProgram
from chp.oracle.fleet import Oracle
from chp.results import accounts, layout, variables
from chp.scheduling.dispatch import required
from chp.solver.budget import Budget
from chp.solver.highs import Solution


def solve_relaxation(model: CommitmentProgram, budget: Budget, rule: str) -> Solution:
    program = model.program.relaxed()
    found = required(model, model.solver(program).solve(budget), f"the LP of the {rule} rule")
    return moderated_duals(model, program, found)


def dual_prices(oracle: Oracle, model: CommitmentProgram, found: Solution, **attrs: object) -> xr.Dataset:
    """The result for a dispatch and its multipliers. `model` may be of a simplified market."""
    x, prices = found.x, model.prices(found.row_dual)
    quantities = variables.quantities_of_solution(model, x, whole=False)
    priced = variables.with_prices(model.market, quantities, prices, model.solved(x, found))
    try:
        lower_bound = accounts.lagrangian(oracle, prices, priced)
    except Stopped as stop:
        lower_bound, attrs["status"] = -np.inf, stop.status
    return layout.finish(
        oracle.market,
        layout.merged(priced, log_dataset([])),
        "prices",
        **attrs,
        cost=model.currency(model.program.cost @ x + model.program.offset),
        lower_bound=lower_bound,
    )
