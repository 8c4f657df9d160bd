"""`chp.settle`: what each participant earns under a schedule and some prices, and could have earned."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.days import day_of_each_step
from chp.errors import InputError, warn
from chp.model.abilities import Outcomes
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.results import accounts, belonging, layout
from chp.results.user_input import prices_within_bounds, unknown_prices
from chp.scheduling.completing import own_schedule
from chp.settlement.one_run import is_one_rule

_COLUMNS = ("revenue", "cost", "profit", "best_profit", "uplift", "make_whole")
_DOUBT_NOISE_SHARE = 1e-12


def settle(
    case: xr.Dataset, schedule: xr.Dataset, prices: Any, *, extensions: Sequence[Extension] = ()
) -> xr.Dataset:
    """Revenue, cost, profit, best profit, uplift (definition 2) and make-whole payment by participant.

    `schedule` comes from `chp.commit` or is your own. `prices` is a result of any rule, or your own
    energy prices. The uplifts add up to the schedule's cost less the Lagrangian at these prices.
    `uplift_in_doubt` says how much of that a better schedule might remove.
    With [scenarios](many-runs.md#scenarios) in place of the case, each is settled on its own.
    """
    datasets = [data for data in (schedule, prices) if isinstance(data, xr.Dataset)]
    market = Market(case, extensions, belonging.patched_rows(*datasets))
    if isinstance(prices, xr.Dataset) and "case_digest" in prices.attrs:
        belonging.require_own(market, prices)
    patches = [belonging.patched_rows(data) for data in datasets if "case_digest" in data.attrs]
    if len({b"" if rows is None else np.flatnonzero(rows).tobytes() for rows in patches}) > 1:
        raise InputError(
            "the schedule and the prices have different flow-based rows patched; give both intuitive=True"
        )
    for error in unknown_prices(market, prices):
        warn(f"left out: {error}", arrays.source(prices))
    settlement = settled(Oracle(market), own_schedule(market, schedule), prices)
    return settlement.assign_attrs(warn_of_netting(market))


def warn_of_netting(market: Market) -> dict[str, int]:
    """Warn if make-whole is netted over several days, since operators pay it for each day.

    Return the attribute that marks such a result, or an empty dict.
    """
    case = market.case
    days = day_of_each_step(case).nunique()
    if days == 1 or len(market.time) <= arrays.in_steps(case, 24.0):
        return {}
    advice = "chp.compare_days, or chp days --rules, settles each day on its own"
    warn(
        f"this nets profits and losses across {days} days, so make-whole may look smaller; {advice}",
        arrays.source(case),
    )
    return {"netted_days": days}


def settled(oracle: Oracle, schedule: xr.Dataset, prices: Any) -> xr.Dataset:
    """Settle a complete schedule of the oracle's market, as `settle` does."""
    market, vector = oracle.market, prices_within_bounds(oracle.market, prices)
    near = (
        prices if isinstance(prices, xr.Dataset) and not belonging.foreign_axes(market, prices) else schedule
    )
    cleared = accounts.cleared(market, schedule)
    table = _with_payments(market, accounts.ledger(oracle, cleared, vector, near))
    served = (
        market.field("demand") - schedule["shed"].values + sum(account.consumption for account in cleared)
    )
    shared = table.name.duplicated(keep=False)
    names = pd.Index(table.name.where(~shared, table.name + " (" + table.kind + ")"), name="participant")
    settlement = xr.Dataset(
        {name: ("participant", table[name].to_numpy(float)) for name in _COLUMNS}
        | _totals(market, served, vector, table),
        {
            "participant": names,
            "kind": ("participant", table.kind.to_numpy(object)),
            "participant_technology": ("participant", table.technology.to_numpy(object)),
            "participant_zone": ("participant", table.zone.to_numpy(object)),
        },
    )
    bound = max(float(settlement["lagrangian"]), _proven_bound(schedule, prices))
    settlement["uplift_in_doubt"] = in_doubt(float(settlement["schedule_cost"]), bound)
    for variable in settlement.data_vars.values():
        variable.attrs["units"] = "currency"
    bare = layout.without_context(schedule)
    imbalances = [*layout.IMBALANCES, *(block.shortfall for block in market.rows)]
    settlement = settlement.assign({name: bare[name] for name in imbalances if name in bare})
    for participant in market.having(Outcomes):
        settlement = settlement.assign(participant.outcomes(schedule, market.energy(market.worth(vector))))
    about, statuses = getattr(prices, "attrs", {}), {"schedule_status": schedule.attrs.get("status", "given")}
    if isinstance(prices, xr.Dataset) and is_one_rule(prices):
        about = {name: prices[name].item() for name in ("rule", "status")}
    statuses["prices_status"] = about.get("status", "given")
    overall = layout.overall_status(statuses["prices_status"], statuses["schedule_status"])
    return layout.finish(
        market, settlement, "settlement", rule=about.get("rule", "given"), status=overall, **statuses
    )


def in_doubt(cost: float, bound: float) -> float:
    """Return how much of the uplift a better schedule might remove.

    At given prices it falls with the cost.
    """
    return cost - bound if cost - bound > _DOUBT_NOISE_SHARE * abs(cost) else 0.0


def _proven_bound(schedule: xr.Dataset, prices: Any) -> float:
    """Return the best lower bound on the cost in the attributes of the schedule and the prices.

    A rule that makes its own schedule has its own bound.
    """
    of_schedule = schedule.attrs.get("cost_lower_bound", schedule.attrs.get("lower_bound", -np.inf))
    about = getattr(prices, "attrs", {})
    return float(
        max(of_schedule, about.get("schedule_lower_bound", -np.inf) if "case_digest" in about else -np.inf)
    )


def _with_payments(market: Market, ledger: pd.DataFrame) -> pd.DataFrame:
    profit = ledger.revenue - ledger.cost
    make_whole = ledger.loss.where(ledger.kind.isin(accounts.traders(market)), 0.0) + 0.0
    return ledger.assign(profit=profit, uplift=ledger.best_profit - profit, make_whole=make_whole)


def _totals(market: Market, served: np.ndarray, prices: np.ndarray, table: pd.DataFrame) -> dict[str, Any]:
    def revenue(*kinds: str) -> float:
        return float(table.revenue[table.kind.isin(kinds)].sum())

    required = sum(
        prices[at] @ market.payment[at] for block, at in market.blocks() if block.kind == "reserve"
    )
    # Consumers fund what the members earn under constraints, and receive what those pay.
    for_constraints = {"constraint_payment": table.constraint_revenue[table.kind != "constraint"].sum()}
    payments = {
        "consumer_payment": (market.energy(market.worth(prices)) * served).sum(),
        "reserve_payment": required - revenue("reserve"),
        **(for_constraints if market.constraint_rows else {}),
    }
    return {
        "total_bill": sum(payments.values()) + table.make_whole.sum(),
        **payments,
        "congestion_rent": revenue(
            *(participant.kind for participant in market.participants if participant.is_network)
        ),
        "network_shortfall": accounts.network_shortfall(market, table),
        "total_uplift": table.uplift.sum(),
        "total_make_whole": table.make_whole.sum(),
        "schedule_cost": table.cost.sum(),
        "lagrangian": prices @ market.payment - (table.best_profit - table.returned).sum(),
    }
