"""The exact dynamic programme for a unit's profit problem (3.4), after Frangioni and Gentile (2006).

An outer recursion chooses starts and stops (`switching.py`), given what each run between them can earn.
Each unit is first solved without its ramps, where that is simple (`unramped.py`). Often that schedule
keeps the ramps anyway. If not, its commitment is dispatched with them, and the programme with ramps
(`ramped.py`) looks for a schedule that beats that one. Where the cost is not convex, `non_convex.py` does
both. Those units have a kernel of their own, so that only a market with any waits for it to compile.

`records.py` has the arrays that all these files work in.
"""

import numpy as np

from chp.oracle.concave import TOUCH
from chp.oracle.non_convex import choose_ranges, runs_over_ranges
from chp.oracle.outlook import bound_later_worth, look_ahead
from chp.oracle.ramped import dispatch_with_ramps, runs_with_ramps
from chp.oracle.records import BEFORE, NEVER, Packed, Paths, Record, Workspace
from chp.oracle.switching import ends, trace
from chp.oracle.tiers import earned, held_and_paid, share_out, write_tiers
from chp.oracle.unramped import dispatch_without_ramps, runs_without_ramps, write_margins
from chp.solver.compiled import Kernel, inner

ENERGY = 0  # among the products
# A run is kept if it falls short of a known profit by less than this share of the sums involved.
_PROFIT_SHORTFALL_SHARE = 1e-10
# Work is counted in steps of units. Python gets through these many while a kernel loads, or compiles.
_WORK_TO_LOAD, _WORK_TO_COMPILE = 5_000, 80_000


@Kernel.called("unit solver", _WORK_TO_LOAD, _WORK_TO_COMPILE)
def best_responses(
    fleet: Packed, worth: np.ndarray, work: Workspace, on: np.ndarray, quantity: np.ndarray, cost: np.ndarray
) -> None:
    """Fill in `on`, `quantity` and `cost` by step of each unit's best schedule.

    A unit without a feasible schedule gets an infinite cost. `worth[unit, product, t]` is what a MW earns,
    for a reserve above its cost. `quantity` must begin as 0.
    """
    for g in range(len(on)):
        unit, data, segments = fleet.units[g], fleet.data[g], fleet.segments[g]
        _begin(unit, data, fleet.offers[g], worth[g], work)
        feasible, keeps_ramps = _solve_without_ramps(unit, data, segments, work)
        if feasible and not keeps_ramps:
            feasible = _solve_with_ramps(unit, data, segments, work)
        _write_plan(unit, data, fleet.offers[g], work, feasible, on[g], quantity[g], cost[g])


@Kernel.called("solver for costs that are not convex", _WORK_TO_LOAD, _WORK_TO_COMPILE)
def best_non_convex_responses(
    fleet: Packed,
    worth: np.ndarray,
    work: Workspace,
    room: Paths,
    on: np.ndarray,
    quantity: np.ndarray,
    cost: np.ndarray,
) -> bool:
    """As `best_responses`, for any cost curve. False if it needs more `room`."""
    state, held = work.state, room.held
    for g in range(len(on)):
        unit, data, segments = fleet.units[g], fleet.data[g], fleet.segments[g]
        _begin(unit, data, fleet.offers[g], worth[g], work)
        feasible, keeps_ramps = _solve_without_ramps(unit, data, segments, work)
        if feasible and not keeps_ramps:
            for t in range(len(data)):
                held[t] = data[t]
                held[t].must_on = held[t].may_on = state[t].on
            # First the commitment found without ramps, and then a better one if there is any.
            wanted = 0.0 if unit.may_stay_off else NEVER
            for given in (held, data):
                look_ahead(unit, given, state)
                bound_later_worth(unit, data, segments, state)
                if not runs_over_ranges(unit, given, segments, work, room, wanted):
                    return False
                feasible, _ = trace(unit, given, state)
                if feasible:
                    choose_ranges(unit, state, room.choices)
                    feasible = dispatch_with_ramps(unit, data, segments, work)
                    _add_cost_and_reserve(unit, data, segments, work)
                    wanted = max(wanted, _profit_to_beat(unit, data, work) if feasible else NEVER)
        _write_plan(unit, data, fleet.offers[g], work, feasible, on[g], quantity[g], cost[g])
    return True


@inner
def _write_plan(
    unit: Record,
    data: np.ndarray,
    offers: np.ndarray,
    work: Workspace,
    feasible: bool,
    on: np.ndarray,
    quantity: np.ndarray,
    cost: np.ndarray,
) -> None:
    for t in range(len(data)):
        now, tiers = work.state[t], work.tiers[t]
        on[t], cost[t], quantity[ENERGY, t] = now.on, now.cost if feasible else np.inf, now.power
        if now.on:
            share_out(offers, tiers, 0, unit.first_down, now.up, quantity[:, t])
            share_out(offers, tiers, unit.first_down, unit.first_offline, now.down, quantity[:, t])
        else:
            share_out(offers, tiers, unit.first_offline, unit.offers, data[t].non_spinning, quantity[:, t])


@inner
def _begin(unit: Record, data: np.ndarray, offers: np.ndarray, worth: np.ndarray, work: Workspace) -> None:
    """Reset the state to a unit that is off, and write each product's worth and the reserve tiers."""
    state, down, offline, end = work.state, unit.first_down, unit.first_offline, unit.offers
    for t in range(len(data)):
        now, tiers = state[t], work.tiers[t]
        now.on, now.power, now.up, now.down, now.cost = False, 0.0, 0.0, 0.0, 0.0
        now.lowest, now.top, now.energy_worth = -np.inf, np.inf, worth[ENERGY, t]
        now.up_worth = write_tiers(offers, worth[:, t], 0, down, unit.reserve_up_max, tiers)
        now.down_worth = write_tiers(offers, worth[:, t], down, offline, unit.reserve_down_max, tiers)
        write_tiers(offers, worth[:, t], offline, end, np.inf, tiers)
        now.offline_profit = earned(tiers, offline, end, data[t].non_spinning)
    state[0].profit_to_stop, state[0].run_start = -data[0].shutdown_cost if unit.initial_on else NEVER, BEFORE


@inner
def _solve_without_ramps(
    unit: Record, data: np.ndarray, segments: np.ndarray, work: Workspace
) -> tuple[bool, bool]:
    """Write the best schedule without ramps. Return whether there is one, and whether it keeps them."""
    if not write_margins(unit, data, segments, work) and unit.may_stay_off:
        return True, True
    runs_without_ramps(unit, data, segments, work)
    if not trace(unit, data, work.state)[0]:
        return False, False
    dispatch_without_ramps(unit, work.state)
    return True, _add_cost_and_reserve(unit, data, segments, work)


@inner
def _solve_with_ramps(unit: Record, data: np.ndarray, segments: np.ndarray, work: Workspace) -> bool:
    """Write the best schedule into the state. False if there is none."""
    state = work.state
    # First the commitment found without ramps, and then a better one if there is any. A loop, because
    # numba takes time to compile each call.
    feasible = is_new = True
    bound_later_worth(unit, data, segments, state)
    for is_first_guess in (True, False):
        if is_new:
            feasible = dispatch_with_ramps(unit, data, segments, work)
            _add_cost_and_reserve(unit, data, segments, work)
        if is_first_guess:
            wanted = _profit_to_beat(unit, data, work) if feasible else NEVER
            look_ahead(unit, data, state)
            runs_with_ramps(unit, data, segments, work, max(wanted, 0.0 if unit.may_stay_off else NEVER))
            is_new = trace(unit, data, state)[1]
    return feasible


@inner
def _add_cost_and_reserve(unit: Record, data: np.ndarray, segments: np.ndarray, work: Workspace) -> bool:
    """Add the costs, and all the reserve that the outputs leave room for.

    False if the outputs break a ramp, or a ramp cuts reserve that is paid.
    """
    state, ramps_are_slack, stopped = work.state, True, BEFORE
    for t in range(len(data)):
        now, given, (first, last) = state[t], data[t], ends(unit, state, t)
        if not now.on:
            now.up, now.down, now.cost = 0.0, 0.0, 0.0 if first else given.shutdown_cost
            stopped = stopped if first else t
            continue
        now.cost = given.base_cost + _cost_above_minimum(segments[t], now.power - given.power_min)
        if first:
            now.cost += given.startup_cost + (
                given.first_type_cost if stopped == BEFORE else data[t - stopped].type_cost
            )

        x, before = now.power, state[t - 1].power if t else unit.initial_power
        ceiling = min(unit.startup_limit if first else np.inf, unit.shutdown_limit if last else np.inf)
        tiers, first_down = work.tiers[t], unit.first_down
        up, paid_up = held_and_paid(tiers, 0, first_down, min(ceiling, given.power_max) - x)
        down, paid_down = held_and_paid(tiers, first_down, unit.first_offline, x - given.power_min)
        if not first and before < np.inf:
            rise, fall, slack = before + unit.ramp_up - x, x + unit.ramp_down - before, TOUCH * (1 + abs(x))
            ramps_are_slack &= rise + slack >= paid_up and fall + slack >= paid_down
            up, down = min(up, rise), min(down, fall)
        now.up, now.down = max(up, 0.0), max(down, 0.0)
    return ramps_are_slack


@inner
def _cost_above_minimum(segments: np.ndarray, rest: float) -> float:
    cost = 0.0
    for k in range(len(segments)):
        if rest <= 0:
            break
        filled = min(rest, segments[k].width)
        cost, rest = cost + filled * segments[k].slope, rest - filled
    return cost


@inner
def _profit_to_beat(unit: Record, data: np.ndarray, work: Workspace) -> float:
    """Return the schedule's profit as the recursions count it, less an allowance for rounding."""
    profit = size = 0.0
    for t in range(len(data)):
        now, given, tiers = work.state[t], data[t], work.tiers[t]
        profit += now.energy_worth * now.power - now.cost - (now.offline_profit if now.on else 0.0)
        profit += earned(tiers, 0, unit.first_down, now.up)
        profit += earned(tiers, unit.first_down, unit.first_offline, now.down)
        reach = abs(given.power_max) + abs(given.power_min)
        size += (
            (abs(now.energy_worth) + now.up_worth + now.down_worth) * reach
            + now.offline_profit
            + abs(now.cost)
            + abs(given.base_cost)
        )
    return profit - _PROFIT_SHORTFALL_SHARE * size
