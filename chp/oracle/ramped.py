"""The profit of a unit's runs when its ramps bind.

Each run that is still open is a concave function, the best profit so far given the present output, which
`stepping.py` carries from step to step. Runs share functions, and are dropped when they cannot reach the
profit of a known schedule even without ramps from here on (`open_runs.py`, `outlook.py`).
"""

import numpy as np

from chp.oracle.concave import X, highest, peak, put
from chp.oracle.open_runs import find_families, mark_dominated, open_run, thin_out
from chp.oracle.outlook import promising_start
from chp.oracle.records import BEFORE, CLOSING, FIRST_RUN, NEVER, Record, Workspace
from chp.oracle.stepping import advance, limits_of, way_back, within_range, write_margin
from chp.oracle.switching import ends
from chp.solver.compiled import inner


@inner
def runs_with_ramps(
    unit: Record, data: np.ndarray, segments: np.ndarray, work: Workspace, wanted: float
) -> None:
    """Fill in the best profit up to each start and each stop, wherever it may lead to `wanted` in all."""
    state, tiers, f, runs, slots = work
    steps, output_known, count, may_be_off_from = len(data), unit.initial_power < np.inf, 0, 0
    for slot in range(len(slots)):
        slots[slot].in_use = False
    if unit.initial_on:
        open_run(f, runs[0], slots, unit.initial_power if output_known else 0.0, 0.0, BEFORE, 0)
        count = 1
    for t in range(steps):
        now, given, after = state[t], data[t], state[t + 1]
        profit, earliest_stop = promising_start(unit, data, state, t, may_be_off_from, wanted)
        may_be_off_from, state[t + 1].profit_to_stop = t + 1 if given.must_on else may_be_off_from, NEVER
        if profit > NEVER:
            open_run(f, runs[count], slots, 0.0, profit, t, earliest_stop)
            count += 1
        if count == 0:
            continue

        margin_pieces, families = write_margin(f, given, segments[t], now), find_families(runs, count)
        for family in range(families):
            oldest, newest = runs[runs[family].first_of_family], runs[runs[family + 1].first_of_family - 1]
            slot, own, first = oldest.slot, slots[oldest.slot], oldest.start == t
            unbound = first or (t == 0 and not output_known)
            if not given.may_on:
                own.highest = NEVER
                continue

            # The oldest run stops after this step.
            may_stop = oldest.earliest_stop <= t + 1 < steps and after.if_it_stops > NEVER
            if may_stop and own.highest + oldest.lead - now.earned + after.if_it_stops >= wanted:
                limits = limits_of(unit, given, unbound, first, True)
                pieces = advance(f, slot, own.pieces, margin_pieces, unit, now, tiers[t], limits, CLOSING)
                profit = highest(f, CLOSING, pieces) + oldest.lead - data[t + 1].shutdown_cost
                if profit > after.profit_to_stop:
                    after.profit_to_stop, after.run_start = profit, oldest.start

            # Or all go on, and at the end of the horizon the newest is the best.
            limits = limits_of(unit, given, unbound, first, False)
            own.pieces = advance(f, slot, own.pieces, margin_pieces, unit, now, tiers[t], limits, slot)
            own.highest = highest(f, slot, own.pieces)
            if t + 1 == steps and own.highest + newest.lead > after.profit_to_stop:
                after.profit_to_stop, after.run_start = own.highest + newest.lead, newest.start
        if t + 1 < steps:
            mark_dominated(f, runs, slots, families, t + 2)
            count = thin_out(f, runs, slots, families, state, t + 2, wanted + after.earned)


@inner
def dispatch_with_ramps(unit: Record, data: np.ndarray, segments: np.ndarray, work: Workspace) -> bool:
    """Set the commitment's best outputs, by a forward and a backward pass. Return False if none fit.

    The function before step t is kept for the way back, in the slot `FIRST_RUN + t`.
    """
    state, tiers, f, _, slots = work
    for t in range(len(data)):
        now, slot = state[t], FIRST_RUN + t
        now.power = 0.0
        if now.on:
            first, last = ends(unit, state, t)
            unbound = first or (t == 0 and unit.initial_power == np.inf)
            if first or t == 0:
                slots[slot].pieces = 0
                put(f, slot, 0, 0.0 if unbound else unit.initial_power, 0.0, 0.0)
            margin_pieces = write_margin(f, data[t], segments[t], now)
            limits = within_range(limits_of(unit, data[t], unbound, first, last), now.lowest, now.top)
            pieces = advance(
                f, slot, slots[slot].pieces, margin_pieces, unit, now, tiers[t], limits, slot + 1
            )
            if pieces < 0:
                return False
            slots[slot + 1].pieces, now.power = pieces, f[slot + 1, peak(f, slot + 1, pieces, 0.0), X]
    for t in range(len(data) - 1, 0, -1):
        (first, last), slot = ends(unit, state, t), FIRST_RUN + t
        if state[t].on and not first:
            limits = limits_of(unit, data[t], first, first, last)
            state[t - 1].power = way_back(f, slot, slots[slot].pieces, unit, tiers[t], limits, state[t].power)
    return True
