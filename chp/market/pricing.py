"""`chp.price`, and the models that it solves."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr
from linopy import Model

from chp.budget import Budget
from chp.errors import InputError, unknown
from chp.market import results
from chp.market.given import own_schedule
from chp.market.intuitive import with_intuitive_patch
from chp.market.request import Request
from chp.market.rules import RULES
from chp.methods import method_named
from chp.methods.live_master import LiveMaster
from chp.methods.log import Progress
from chp.methods.search import Method
from chp.methods.start import merit_order_prices, typical_price
from chp.model.commitment import build_commitment
from chp.model.extensions import Extension
from chp.model.formulation import UnitFormulation
from chp.model.market import Market
from chp.oracle.fanout import connected
from chp.oracle.fleet import ORACLES, Oracle


def price(
    case: xr.Dataset,
    rule: str = "convex-hull",
    *,
    method: str | Method = "level",
    tol: float = 1e-8,
    time_limit: float | None = None,
    iteration_limit: int | None = None,
    start: Any = None,
    canonical: bool = False,
    intuitive: bool = False,
    schedule: xr.Dataset | None = None,
    oracle: str = "dp",
    formulation: UnitFormulation | None = None,
    extensions: Sequence[Extension] = (),
    scheduler: Any = None,
    progress: Progress = False,
) -> xr.Dataset:
    """Price a case. Read `status` before the prices: it is `optimal` only if the gap was met.

    - `rule`: `convex-hull`, `economic-dispatch`, `fixed-commitment`, `relaxed` or `primal-dual`.
    - `method`: a name, or an object from `chp.methods` with its options.
    - `tol`: the relative gap between the bounds at which to stop.
    - `time_limit` (seconds), `iteration_limit` and Ctrl-C stop early and keep the best prices.
    - `start`: prices to begin from, as a result, an array or a number.
    - `canonical`: of all optimal prices, return the vector of least Euclidean norm.
    - `intuitive`: patch flow-based rows until no exchange runs from a dearer zone to a cheaper.
    - `schedule`: the commitment for `fixed-commitment`, and the first guess of `primal-dual`.
    - `oracle`: `dp` or `milp`. `formulation` applies to MILPs and to `relaxed`.
    - `extensions`: `UnitConstraint` and `ConvexParticipant` objects.
    - `scheduler`: `threads`, `synchronous`, `processes`, a dask address or a `distributed.Client`.
    - `progress`: print the iteration table to stderr, or call a function with each row.
    """
    budget = Budget(time_limit)
    check_options(rule, method, oracle, tol, iteration_limit)
    if rule != "convex-hull" and (canonical or start is not None):
        raise InputError(f"canonical and start apply to the convex-hull rule, not to {rule}")
    with budget.catching_ctrl_c(), connected(scheduler) as client:
        market = Market(case, extensions, results.patched_rows(schedule))
        request = Request(
            budget=budget,
            method=method_named(method),
            tol=float(tol),
            iteration_limit=iteration_limit,
            oracle=oracle,
            formulation=formulation,
            scheduler=client,
            progress=progress,
            start=None if start is None else results.price_vector(market, start),
            schedule=None if schedule is None else own_schedule(market, schedule),
            canonical=canonical,
        )
        result = (
            with_intuitive_patch(market, request, RULES[rule])[1]
            if intuitive
            else RULES[rule](market, request)
        )
    return result.assign_attrs(solve_seconds=budget.elapsed)


def check_options(
    rule: str, method: str | Method, oracle: str, tol: float, iteration_limit: int | None
) -> None:
    if rule not in RULES:
        raise unknown("rule", rule, RULES)
    if oracle not in ORACLES:
        raise unknown("oracle", oracle, ORACLES)
    method_named(method)
    if not isinstance(tol, Real) or not 0 <= tol < 1:
        raise InputError(f"tol must be a number from 0 up to 1, not {tol!r}")
    if iteration_limit is not None and (not isinstance(iteration_limit, Integral) or iteration_limit < 1):
        raise InputError(f"iteration_limit must be a whole number from 1 up, not {iteration_limit!r}")


def check(case: xr.Dataset, *, extensions: Sequence[Extension] = ()) -> None:
    """Raise an `InputError` that lists all that would stop this case from being priced."""
    Oracle(Market(case, extensions))


def commitment_model(
    case: xr.Dataset, formulation: UnitFormulation | None = None, *, extensions: Sequence[Extension] = ()
) -> Model:
    """The unit commitment (2.2) within the whole market (A.1), as a plain linopy model."""
    market = Market(case, extensions)
    Oracle(market)
    return build_commitment(market, formulation).model


def master_model(case: xr.Dataset, *, start: Any = None, extensions: Sequence[Extension] = ()) -> Model:
    """The master (A.9) as a plain linopy model, with each unit's first cut taken at the `start` prices."""
    market = Market(case, extensions)
    prices = (
        merit_order_prices(market)
        if start is None
        else np.clip(results.price_vector(market, start), *market.price_bounds)
    )
    oracle = Oracle(market)
    return LiveMaster(
        oracle, oracle.respond(prices), oracle.block, typical_price(market, prices), oracle.pools()
    ).model
