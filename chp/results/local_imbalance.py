"""Keep a shortage, or a surplus, in the zone that has it.

Where zones shed at one price, a solver may as well shed in a zone that has enough plant, and export its
power. Among flows of equal cost, this module picks those that leave each zone its own shortage and surplus.
Prices are not affected: they support every solution of that cost.
"""

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.model.algebra import membership
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.participants.grid.limits import Limits
from chp.results.noise import POWER_NOISE
from chp.solver.budget import overtime
from chp.solver.program import Program

_SAME_COST_SHARE = 1e-10


def misplaced_steps(result: xr.Dataset) -> np.ndarray:
    """The steps in which a zone sheds load while it exports, or spills power while it imports."""
    shed, spilled, exports = (result[name].values for name in ("shed", "spilled", "net_position"))
    return (np.maximum(np.minimum(shed, exports), np.minimum(spilled, -exports)) > POWER_NOISE).any(axis=0)


def rerouted(
    market: Market, result: xr.Dataset, limits: Limits
) -> tuple[CommitmentProgram, np.ndarray] | None:
    """Solve for the networks' flows again, with all trade fixed. Return their model and its solution.

    Return None if that changes the cost, as it does for a result that was not optimal. A grid's model starts
    with the line `limits` given.
    """
    unserved = result["shed"].values - result["spilled"].values + np.asarray(result.get("external_supply", 0))
    lacking = unserved - result["net_position"].values
    model = CommitmentProgram(market.with_only_networks(lacking))
    model.watchlist.limits = limits
    program, columns = _with_own_imbalance(model, lacking), len(model.program.cost)

    solver, budget = model.solver(program), overtime()
    solution = solver.solve(budget)
    before, turnover = _cost(model.market, result)
    if not solution.found or abs(model.currency(solution.objective) - before) > _SAME_COST_SHARE * turnover:
        return None
    x = solver.among_optima(solution, -1.0 * (np.arange(len(program.cost)) >= columns), budget).x
    x, own_shed, own_spill = np.split(x, [columns, columns + lacking.size])
    x[program.columns["shed"].ravel()] += own_shed
    x[program.columns["spilled"].ravel()] += own_spill
    return model, x


def _with_own_imbalance(model: CommitmentProgram, lacking: np.ndarray) -> Program:
    """Add columns that shed what a zone itself lacks, and then ones that spill what it has too much of."""
    market, program = model.market, model.program
    shed, spilled = (program.columns[name].ravel() for name in ("shed", "spilled"))
    local = (lacking * ~market.price_taker[:, None]).ravel()
    shortage, surplus = local.clip(0, market.sheddable.ravel()), (-local).clip(0)
    supply = membership(program.rows["energy_balance"].ravel(), len(program.row_lower))
    program = program.with_bounds(shed, 0, program.upper[shed] - shortage)
    cost = program.cost[np.append(shed, spilled)]
    return program.with_columns(sp.hstack([supply, -supply]), cost, 0.0, np.append(shortage, surplus))


def _cost(market: Market, result: xr.Dataset) -> tuple[float, float]:
    """Return the cost of a result's flows and imbalances, and the sum of the magnitudes of its terms."""
    bought = result["shed"].values + np.asarray(result.get("external_supply", 0))
    terms = [
        (market.lost_load_price * bought * market.hours).ravel(),
        (-market.floor * result["spilled"].values * market.hours).ravel(),
        *(network.accounts(result).cost for network in market.participants),
    ]
    return float(np.concatenate(terms).sum()), float(np.abs(np.concatenate(terms)).sum())
