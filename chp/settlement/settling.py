"""`chp.settle`: what each participant earns under a schedule and some prices, and could have earned."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.errors import InputError
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.results import accounts, belonging, layout
from chp.results.user_input import price_vector
from chp.scheduling.given import own_schedule
from chp.settlement.one_rule import is_one_rule

_COLUMNS = ("revenue", "cost", "profit", "best_profit", "uplift", "make_whole")


def settle(
    case: xr.Dataset, schedule: xr.Dataset, prices: Any, *, extensions: Sequence[Extension] = ()
) -> xr.Dataset:
    """Revenue, cost, profit, best profit, uplift (definition 2) and make-whole payment by participant.

    `schedule` comes from `chp.commit` or is your own. `prices` is a result of any rule, or your own
    energy prices. The uplifts add up to the schedule's cost less the Lagrangian at these prices.
    """
    datasets = [each for each in (schedule, prices) if isinstance(each, xr.Dataset)]
    market = Market(case, extensions, belonging.patched_rows(*datasets))
    if isinstance(prices, xr.Dataset) and "case_digest" in prices.attrs:
        belonging.require_own(market, prices)
    made = [belonging.patched_rows(each) for each in datasets if "case_digest" in each.attrs]
    if len({np.flatnonzero(False if each is None else each).tobytes() for each in made}) > 1:
        raise InputError(
            "the schedule and the prices have different flow-based rows patched; give both intuitive=True"
        )
    return settled(Oracle(market), own_schedule(market, schedule), prices)


def settled(oracle: Oracle, schedule: xr.Dataset, prices: Any) -> xr.Dataset:
    """`settle` for a whole schedule of the oracle's market."""
    market, vector = oracle.market, _within_bounds(oracle.market, prices)
    near = (
        prices if isinstance(prices, xr.Dataset) and not belonging.foreign_axes(market, prices) else schedule
    )
    table = _with_payments(market, accounts.ledger(oracle, schedule, vector, near))
    shared = table.name.duplicated(keep=False)
    names = pd.Index(table.name.where(~shared, table.name + " (" + table.kind + ")"), name="participant")
    settlement = xr.Dataset(
        {name: ("participant", table[name].to_numpy(float)) for name in _COLUMNS}
        | _totals(market, schedule, vector, table),
        {
            "participant": names,
            "kind": ("participant", table.kind.to_numpy(object)),
            "participant_technology": ("participant", table.technology.to_numpy(object)),
            "participant_zone": ("participant", table.zone.to_numpy(object)),
        },
    )
    for variable in settlement.data_vars.values():
        variable.attrs["units"] = "currency"
    bare = layout.without_context(schedule)
    settlement = settlement.assign({name: bare[name] for name in layout.IMBALANCES if name in bare})
    for participant in market.participants:
        settlement = settlement.assign(participant.outcomes(schedule, market.worth(vector)[:, 0]))
    about, statuses = getattr(prices, "attrs", {}), {"schedule_status": schedule.attrs.get("status", "given")}
    if isinstance(prices, xr.Dataset) and is_one_rule(prices):
        about = {name: prices[name].item() for name in ("rule", "status")}
    statuses["prices_status"] = about.get("status", "given")
    overall = layout.overall_status(statuses["prices_status"], statuses["schedule_status"])
    return layout.finish(
        market, settlement, "settlement", rule=about.get("rule", "given"), status=overall, **statuses
    )


def _within_bounds(market: Market, prices: Any) -> np.ndarray:
    vector = price_vector(market, prices)
    if not np.allclose(vector, np.clip(vector, *market.price_bounds), rtol=1e-9, atol=1e-9):
        text = "prices must lie between the floor and the cap, and a price-taker's at its observed price"
        raise InputError(text, arrays.source(prices) if isinstance(prices, xr.Dataset) else "")
    return vector


def _with_payments(market: Market, ledger: pd.DataFrame) -> pd.DataFrame:
    profit = ledger.revenue - ledger.cost
    make_whole = ledger.loss.where(ledger.kind.isin(accounts.traders(market)), 0.0) + 0.0
    return ledger.assign(profit=profit, uplift=ledger.best_profit - profit, make_whole=make_whole)


def _totals(market: Market, schedule: xr.Dataset, prices: np.ndarray, table: pd.DataFrame) -> dict[str, Any]:
    def revenue(*kinds: str) -> float:
        return float(table.revenue[table.kind.isin(kinds)].sum())

    energy, requirement = (each * market.hours for each in market.split(prices))
    served = market.field("demand") - schedule["shed"].values
    return {
        "consumer_payment": (energy * served).sum()
        + sum(each.paid_for_energy(schedule, energy) for each in market.participants),
        "reserve_payment": (requirement * market.required).sum() - revenue("reserve"),
        "congestion_rent": revenue(*(each.kind for each in market.participants if each.is_network)),
        "network_shortfall": accounts.network_shortfall(market, table),
        "total_uplift": table.uplift.sum(),
        "total_make_whole": table.make_whole.sum(),
        "schedule_cost": table.cost.sum(),
        "lagrangian": prices @ market.payment - table.best_profit.sum(),
    }
