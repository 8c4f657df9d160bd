"""Shared by the rules that read their prices from the duals of an LP's balance rows."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from chp.errors import Problem, Stopped
from chp.hull.log import log_dataset
from chp.model.algebra import membership
from chp.model.commitment_program import CommitmentProgram
from chp.model.participant import Solved
from chp.oracle.fleet import Oracle
from chp.results import accounts, layout, variables
from chp.solver.highs import Solution
from chp.solver.program import Program

# A gain from trading at the prices is rounding below these shares of the prices and of the LP's cost.
_GAIN_PRICE_SHARE, _GAIN_COST_SHARE = 1e-7, 1e-11


def dual_prices(oracle: Oracle, model: CommitmentProgram, found: Solution, **attrs: object) -> xr.Dataset:
    """Return the result for a dispatch and its multipliers. `model` may be of a simplified market."""
    prices = model.prices(found.row_dual)
    return finished(oracle, priced_quantities(model, found), prices, cost=model.cost_of(found.x), **attrs)


def priced_quantities(model: CommitmentProgram, found: Solution) -> xr.Dataset:
    quantities = variables.quantities_of_solution(model, found.x, whole=False)
    return variables.with_prices(
        model.market, quantities, model.prices(found.row_dual), model.solved(found.x, found)
    )


def priced_schedule(
    oracle: Oracle, schedule: xr.Dataset, prices: np.ndarray, solved: Solved | None, **attrs: object
) -> xr.Dataset:
    """Return the result for prices on an unchanged schedule. `solved` has their shadow prices, if any."""
    quantities = layout.without_context(schedule).drop_attrs(deep=False)
    priced = variables.with_prices(oracle.market, quantities, prices, solved)
    return finished(oracle, priced, prices, cost=schedule.attrs["cost"], **attrs)


def finished(oracle: Oracle, priced: xr.Dataset, prices: np.ndarray, **attrs: object) -> xr.Dataset:
    try:
        lower_bound = accounts.lagrangian(oracle, prices, priced)
    except Stopped as stop:
        lower_bound, attrs["status"] = -np.inf, stop.status
    return layout.finish(
        oracle.market, layout.merged(priced, log_dataset([])), "prices", **attrs, lower_bound=lower_bound
    )


def faults_as_duals(model: CommitmentProgram, program: Program, prices: np.ndarray) -> Iterator[Problem]:
    """Yield a problem if the prices are not optimal duals of the LP.

    They are optimal duals if and only if the LP gains nothing by trading at them.
    """
    program, market = program.relaxed(), model.market
    worth = market.worth(prices) / model.money
    trading = program.with_columns(membership(model.price_rows, len(program.row_lower)), worth, -1.0, 1.0)
    alone, with_trade = (model.solver(lp).solve().require("the rule's LP") for lp in (program, trading))
    if (gain := alone.objective - with_trade.objective) > (
        _GAIN_PRICE_SHARE * np.abs(worth).sum() + _GAIN_COST_SHARE * abs(alone.objective)
    ):
        text = (
            f"these are not duals of the rule's LP: a MW traded at each would save {model.currency(gain):.6g}"
        )
        yield Problem(text, "energy_price")
