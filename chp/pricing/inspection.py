"""Look at a case without solving it: `chp.check`, and the two linopy models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from linopy import Model

from chp.case.doubts import warnings_of
from chp.case.fingerprint import fingerprint
from chp.case.validate import validate
from chp.errors import InputError, recording_warnings, warn
from chp.hull.cuts import CutModel
from chp.model.commitment import build_commitment
from chp.model.extensions import Extension
from chp.model.formulation import UnitFormulation
from chp.model.market import Market
from chp.model.master import add_cuts, build_master
from chp.model.rough_prices import merit_order_prices
from chp.oracle.fleet import Oracle, refuse_stuck_units
from chp.results import belonging, mixed_plans
from chp.results.user_input import price_vector


def check(case: xr.Dataset, *, extensions: Sequence[Extension] = ()) -> None:
    """Raise an `InputError` that lists all that would stop this case from being priced.

    If there is none, each thing that was ignored or looks wrong in it gives an `InputWarning`.
    """
    with recording_warnings() as given:
        market = Market(case, extensions)
    Oracle(market)
    for text in warnings_of(market.case):
        if text not in given:
            warn(text)


def commitment_model(
    case: xr.Dataset, formulation: UnitFormulation | None = None, *, extensions: Sequence[Extension] = ()
) -> Model:
    """The unit commitment (2.2) within the whole market (A.1), as a plain linopy model."""
    market = Market(case, extensions, plain=True)
    refuse_stuck_units(market)
    return build_commitment(market, formulation).model


def master_model(
    case: xr.Dataset,
    result: xr.Dataset | None = None,
    *,
    start: Any = None,
    extensions: Sequence[Extension] = (),
) -> Model:
    """The master (A.9) as a plain linopy model, with each unit's first cut taken at the `start` prices.

    Given a `result` of the convex hull rule, it has that result's cuts, so its maximum is the hull value.
    """
    if result is None and isinstance(start, xr.Dataset) and _has_plans(start):
        result = start if start.attrs.get("case_digest") == fingerprint(validate(case)) else None
    market = Market(case, extensions, belonging.patched_rows(result), plain=True)
    if result is not None:
        if not _has_plans(result):
            raise InputError("only a result of the convex-hull rule has cuts; give other prices as start")
        belonging.require_whole(market, result)
    start = result if start is None else start
    prices = merit_order_prices(market) if start is None else price_vector(market, start)
    oracle = Oracle(market)
    first = oracle.respond_with_members(np.clip(prices, *market.price_bounds))
    plans = CutModel(oracle, first, oracle.block_by_owner, None)
    master = build_master(market, plans.base_plans(), plans.blocks, 1)
    if result is None:
        return master.model
    if len(cuts := plans.cuts_for(mixed_plans.all_in(oracle, result), plans.no_cuts())):
        add_cuts(master, cuts.block, cuts.change @ plans.revenue / market.weight, cuts.change @ plans.cost)
    return master.model


def _has_plans(result: xr.Dataset) -> bool:
    return result.attrs.get("chp_kind") == "prices" and result.attrs.get("rule") == "convex-hull"
