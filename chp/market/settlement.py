"""Who is paid what: `chp.settle` for one set of prices, `chp.compare` for all the rules."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.budget import Budget
from chp.case import arrays
from chp.errors import InputError, NoResultError, unknown
from chp.market import accounts, results
from chp.market.committing import commit
from chp.market.given import own_schedule
from chp.market.pricing import price
from chp.market.rules import RULES
from chp.market.rules.primal_dual import PRACTICAL
from chp.market.schedule import gap_for_pricing
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.oracle.fleet import Oracle

_NETWORK = ("link", "network", "region")
_TRADERS = ("generator", "storage", "bid", "extension")
# Unit-steps past which HiGHS takes minutes over the LP relaxation.
_LARGEST_RELAXATION = 20_000


def settle(
    case: xr.Dataset, schedule: xr.Dataset, prices: Any, *, extensions: Sequence[Extension] = ()
) -> xr.Dataset:
    """Revenue, cost, profit, best profit, uplift (definition 2) and make-whole payment by participant.

    `schedule` comes from `chp.commit` or is your own. `prices` is a result of any rule, or your own
    energy prices. The uplifts add up to the schedule's cost less the Lagrangian at these prices.
    """
    datasets = [each for each in (schedule, prices) if isinstance(each, xr.Dataset)]
    market = Market(case, extensions, results.patched_rows(*datasets))
    if isinstance(prices, xr.Dataset) and "case_digest" in prices.attrs:
        results.require_own(market, prices)
    made = [results.patched_rows(each) for each in datasets if "case_digest" in each.attrs]
    if len({np.flatnonzero(False if each is None else each).tobytes() for each in made}) > 1:
        raise InputError(
            "the schedule and the prices have different flow-based rows patched; give both intuitive=True"
        )
    return settled(Oracle(market), own_schedule(market, schedule), prices)


def settled(oracle: Oracle, schedule: xr.Dataset, prices: Any) -> xr.Dataset:
    market = oracle.market
    vector = results.price_vector(market, prices)
    if not np.allclose(vector, np.clip(vector, *market.price_bounds), rtol=1e-9, atol=1e-9):
        text = "prices must lie between the floor and the cap, and a price-taker's at its observed price"
        raise InputError(text, arrays.source(prices) if isinstance(prices, xr.Dataset) else "")
    table = accounts.ledger(oracle, schedule, vector)
    table["profit"] = table.revenue - table.cost
    table["uplift"] = table.best_profit - table.profit
    table["make_whole"] = (-table.profit).clip(lower=0).where(table.kind.isin(_TRADERS), 0.0) + 0.0
    shared = table.name.duplicated(keep=False)
    names = pd.Index(table.name.where(~shared, table.name + " (" + table.kind + ")"), name="participant")

    def revenue(*kinds: str) -> float:
        return float(table.revenue[table.kind.isin(kinds)].sum())

    energy, requirement = (each * market.hours for each in market.split(vector))
    columns = ("revenue", "cost", "profit", "best_profit", "uplift", "make_whole")
    settlement = xr.Dataset({name: ("participant", table[name].to_numpy(float)) for name in columns})
    settlement = settlement.assign_coords(
        participant=names, kind=("participant", table.kind.to_numpy(object))
    ).assign(
        consumer_payment=(energy * (market.field("demand") - schedule["shed"].values)).sum() - revenue("bid"),
        reserve_payment=(requirement * market.required).sum() - revenue("reserve"),
        congestion_rent=revenue(*_NETWORK),
        total_uplift=table.uplift.sum(),
        total_make_whole=table.make_whole.sum(),
        schedule_cost=table.cost.sum(),
        lagrangian=vector @ market.payment - table.best_profit.sum(),
    )
    for variable in settlement.data_vars.values():
        variable.attrs["units"] = "currency"
    return results.finish(
        market, settlement, "settlement", rule=getattr(prices, "attrs", {}).get("rule", "given")
    )


def compare(
    case: xr.Dataset,
    schedule: xr.Dataset | None = None,
    *,
    rules: Sequence[str] | None = None,
    time_limit: float | None = 60.0,
    extensions: Sequence[Extension] = (),
    progress: bool = False,
) -> xr.Dataset:
    """Prices and settlement of each rule on one schedule, along a `rule` dimension.

    `time_limit` holds for the schedule and for each rule. A rule that is too large for the case is
    left out unless `rules` names it; the attribute `left_out` says which and why.
    """
    Budget(time_limit)
    market = Market(case, extensions, results.patched_rows(schedule))
    for rule in set(rules or ()) - set(RULES):
        raise unknown("rule", rule, RULES)
    if schedule is None:
        schedule = commit(
            case, gap=gap_for_pricing(market), time_limit=time_limit, extensions=extensions, progress=progress
        )
    schedule, oracle = own_schedule(market, schedule), Oracle(market)
    left_out = {} if rules else _too_large(market)
    parts = {}
    for rule in (each for each in rules or RULES if each not in left_out):
        if progress:
            print(f"pricing by {rule} ...", file=sys.stderr)
        try:
            prices = price(case, rule, schedule=schedule, time_limit=time_limit, extensions=extensions)
        except (NoResultError, InputError) as error:
            left_out[rule] = str(error)
            continue
        own = prices[
            [name for name in ("energy_price", "reserve_price", "requirement_price") if name in prices]
        ]
        payments = settled(oracle, schedule, prices).drop_vars(results.CONTEXT, errors="ignore")
        parts[rule] = own.merge(payments).assign(
            status=prices.attrs["status"], solve_seconds=prices.attrs["solve_seconds"]
        )
    if not parts:
        raise NoResultError("no rule gave prices: " + "; ".join(left_out.values()))
    table = xr.concat(parts.values(), pd.Index(list(parts), name="rule"), coords="minimal", compat="override")
    return results.finish(
        market,
        table.merge(schedule.drop_vars(results.CONTEXT, errors="ignore")),
        "comparison",
        schedule_status=schedule.attrs["status"],
        left_out="\n".join(f"{rule}: {why}" for rule, why in left_out.items()),
    )


def _too_large(market: Market) -> dict[str, str]:
    sizes = {
        "relaxed": (market.units.may_on.size, _LARGEST_RELAXATION),
        "primal-dual": (market.fleet.may_on.size, PRACTICAL),
    }
    return {
        rule: f"{size:,} generator-steps is past its practical size of {most:,}; name the rule to try it"
        for rule, (size, most) in sizes.items()
        if size > most
    }
