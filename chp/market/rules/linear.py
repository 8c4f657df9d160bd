"""The rules whose prices are the duals of one LP."""

import numpy as np
import xarray as xr

from chp.errors import InputError, NoResultError
from chp.market import accounts, results
from chp.market.dispatch import Dispatch
from chp.market.request import Request
from chp.market.schedule import gap_for_pricing, search_schedule
from chp.methods.log import log_dataset
from chp.model.highs import Solution
from chp.model.market import Market
from chp.model.units import Units


def relaxed(market: Market, request: Request) -> xr.Dataset:
    """The LP relaxation of the commitment model, in the formulation asked for."""
    return _of_relaxation(market, Dispatch(market, request.formulation), "relaxed", request)


def economic_dispatch(market: Market, request: Request) -> xr.Dataset:
    """(1.1): every plant convex. The rest of the market stays as it is."""
    return _of_relaxation(
        market, Dispatch(market.with_fleet(_made_convex(market))), "economic-dispatch", request
    )


def fixed_commitment(market: Market, request: Request) -> xr.Dataset:
    """O'Neill's rule (1.2): the duals of the dispatch of one commitment."""
    schedule = request.schedule
    if schedule is None:
        schedule = search_schedule(market, request, gap=gap_for_pricing(market))
    dispatch = Dispatch(market)
    on = schedule["commitment"].values > 0.5
    program = dispatch.keeping_off(on) if schedule.attrs["status"] == "given" else None
    solution = dispatch.complete(on[market.unit_at] | market.units.must_on, program).require(
        "the dispatch of the commitment"
    )
    status = schedule.attrs["status"] if request.schedule is None else "optimal"
    return priced(
        market, dispatch, solution.x, solution.row_dual, request, rule="fixed-commitment", status=status
    )


def _of_relaxation(market: Market, dispatch: Dispatch, rule: str, request: Request) -> xr.Dataset:
    request.oracle_for(market)  # names a unit that has no schedule, which the LP could not
    solution = finished(dispatch.solve_lp(dispatch.program, request.budget), rule)
    return priced(market, dispatch, solution.x, solution.row_dual, request, rule=rule, status="optimal")


def finished(solution: Solution, rule: str) -> Solution:
    if solution.status in ("time_limit", "interrupted"):
        raise NoResultError(f"the {rule} rule stopped ({solution.status}) before it had any prices")
    if solution.status == "unbounded":
        raise InputError("some participant can earn without limit, so the market has no finite cost")
    return solution.require(f"the LP of the {rule} rule")


def priced(
    market: Market, dispatch: Dispatch, x: np.ndarray, row_dual: np.ndarray, request: Request, **attrs: object
) -> xr.Dataset:
    prices = dispatch.prices(row_dual)
    result = xr.Dataset(results.price_variables(dispatch.market, prices, dispatch.solved(x, row_dual)))
    quantities = dispatch.quantities(x, whole=False)
    return results.finish(
        market,
        results.merged(result, quantities, log_dataset([])),
        "prices",
        **attrs,
        cost=dispatch.currency(dispatch.program.cost @ x + dispatch.program.offset),
        lower_bound=accounts.lagrangian(request.oracle_for(market), prices),
    )


def _made_convex(market: Market) -> Units:
    """No fixed costs, ramps or minimum times, and no minimum output except for what must run.

    Output below the old minimum costs what the first MW above it does; for a unit with only one
    output, its average cost less no-load cost.
    """
    fleet = market.fleet
    forced = fleet.may_on & (market.field("must_run") | ~market.field("committable")[:, None])
    freed = np.where(forced, 0.0, fleet.power_min)
    first = np.take_along_axis(fleet.slope, (fleet.width > 0).argmax(axis=2)[..., None], 2)[..., 0]
    no_load = market.field("no_load_cost") * market.hours
    average = np.divide(fleet.base_cost - no_load, freed, out=np.zeros(freed.shape), where=freed > 0)
    first = np.where(fleet.width.any(axis=2), first, average)
    unlimited, one = np.full(len(fleet.zone), np.inf), np.ones_like(fleet.min_up)
    room = (fleet.power_max - fleet.power_min + freed).any(axis=1)

    def spinning(name: str, reserve: int) -> np.ndarray:
        most = np.where(
            np.isnan(market.field(name)), np.where(market.field("committable"), np.inf, 0), market.field(name)
        )
        return np.where(market.counts[reserve].any(axis=1)[fleet.zone] & room, most, 0.0)

    return fleet._replace(
        power_min=fleet.power_min - freed,
        base_cost=first * (fleet.power_min - freed),
        width=np.concatenate([freed[..., None], fleet.width], axis=2),
        slope=np.concatenate([(first * (freed > 0))[..., None], fleet.slope], axis=2),
        **{name: 0 * getattr(fleet, name) for name in ("startup_cost", "shutdown_cost", "type_cost")},
        **dict.fromkeys(("ramp_up", "ramp_down", "initial_power"), unlimited),
        **dict.fromkeys(("startup_limit", "shutdown_limit", "shutdown_power_limit"), unlimited),
        **dict.fromkeys(("start_types", "min_up", "min_down"), one),
        **dict.fromkeys(("startup_floor", "shutdown_floor"), np.zeros(len(one))),
        initial_on=np.ones_like(fleet.initial_on),
        must_on=forced,
        may_on=forced | (fleet.power_max > 0),
        reserve_up_max=spinning("reserve_up_max", 0),
        reserve_down_max=spinning("reserve_down_max", 1),
    )
