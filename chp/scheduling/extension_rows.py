"""Check a result against the rows that exist only in linopy, and so not in `chp.verification`.

Those are a user's extensions, and any kind of participant that has no independent check yet.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.errors import Problem
from chp.model.generator_terms import SWITCHES, reserve_quantities, switches
from chp.model.market import Market
from chp.model.priced_rows import products_of
from chp.model.result_axes import values_on
from chp.oracle.milp import added_costs
from chp.participants.custom import Custom
from chp.verification.rows import CHECKED_TABLES, reserves_of, schedule_faults

# By how much a row may be missed: this many of its units or MW, and this share of its terms.
_ROW_MISS, _SHARE_OF_TERMS = 1e-6, 1e-8


class Extended(NamedTuple):
    """What the extensions add to a result's checks. `sold` has their MW by (product, zone, time)."""

    sold: np.ndarray
    cost: float
    faults: list[Problem]


def extension_faults(market: Market, result: xr.Dataset, *, whole: bool) -> Extended:
    """Check the participants that have only their own rows, and the constraints, with integers if `whole`."""
    products, (faults, cost) = products_of(market.case), _row_faults(market, result)
    sold = np.zeros((len(products), *market.net_demand.shape))
    for participant in market.participants:
        if isinstance(participant, Custom) or (participant.table and participant.table not in CHECKED_TABLES):
            own_model, x = participant.standalone, participant.plan(result)
            for product, name in enumerate(products):
                sold[product] += own_model.terms[name](x) if name in own_model.terms else 0.0
            cost += float(own_model.cost(x))
            if not (own_model.program if whole else own_model.program.relaxed()).violation(x) <= _ROW_MISS:
                faults.append(Problem("breaks its own rows", where={"participant": participant.name}))
    return Extended(sold, cost, faults)


def _row_faults(market: Market, result: xr.Dataset) -> tuple[list[Problem], float]:
    """Return the constraints missed by more than the stated shortfall, and that shortfall's penalty."""
    faults, cost = [], 0.0
    for rows in (rows for rows in market.rows if not rows.has_members):
        values = {name: np.nan_to_num(_values(market, result, name)).ravel() for name in rows.terms}
        provided = sum(matrix @ values[name] for name, matrix in rows.terms.items()) + 0 * rows.side.ravel()
        size = sum(abs(matrix) @ np.abs(values[name]) for name, matrix in rows.terms.items())
        stated = values_on(result[rows.shortfall], rows.axes) if rows.shortfall else 0 * rows.side
        miss = (rows.side - np.where(np.isinf(rows.penalty), 0, stated)).ravel() - provided
        miss = np.where(rows.is_equation.ravel(), np.abs(miss), miss)
        cost += float(rows.cost_of(stated).sum())
        if (miss > _ROW_MISS * np.maximum(1, 1 / rows.megawatts) + _SHARE_OF_TERMS * size).any():
            faults.append(Problem(f"is missed by {miss.max():.6g}", where={"constraint": rows.name}))
    return faults, cost


def _values(market: Market, result: xr.Dataset, name: str) -> np.ndarray:
    """Return a quantity that a constraint has terms on. A 0/1 commitment implies its starts and stops."""
    if (products := reserve_quantities(market.case).get(name)) is not None:
        return reserves_of(market.case, result)[:, products].sum(axis=1)
    if name in SWITCHES[1:]:
        on = result["commitment"].values
        implied = switches(on, market.fleet.initial_on)[:, SWITCHES.index(name)]
        return np.where((on % 1 == 0).all(axis=1, keepdims=True), implied, result.get(name, implied))
    owner = next((participant for participant in market.participants if name in participant.exposed), None)
    return values_on(result[name], owner.axes_of(name)) if owner else result[name].values


def constraint_faults(
    market: Market, generator: np.ndarray, on: np.ndarray, power: np.ndarray, reserve: np.ndarray
) -> tuple[list[Problem], np.ndarray]:
    """Check plans against the `UnitConstraint`s, and return the faults and the costs that those add.

    Each row of the arrays is one plan, of the generator in that row of `generator`.
    """
    sold = np.concatenate([power[:, None], reserve[:, market.reserves]], axis=1)
    cost = added_costs(market, generator, on, sold, check=True)
    names = market.generator[generator[np.isnan(cost).any(axis=1)]].unique()
    faults = [Problem("breaks a UnitConstraint", where={"generator": name}) for name in names]
    return faults, np.nan_to_num(cost)


def all_faults(market: Market, schedule: xr.Dataset) -> tuple[list[Problem], float]:
    """Return the rows that a schedule breaks, the extensions' included, and its cost."""
    supply, own_cost, own_faults = extension_faults(market, schedule, whole=True)
    faults, cost = schedule_faults(market.case, schedule, supply)
    on, power = schedule["commitment"].values, schedule["power"].values
    reserve = reserves_of(market.case, schedule)
    broken, added_cost = constraint_faults(market, np.arange(len(on)), on, power, reserve)
    return own_faults + faults + broken, cost + own_cost + float(added_cost.sum())
