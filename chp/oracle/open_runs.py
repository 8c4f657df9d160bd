"""The runs that are still open in the programme with ramps, and how they are kept few.

A run is the concave function in its `slot`, plus a constant, its `lead`. Functions forget how they began
within a few steps, so runs come to share one, and only those of the last few starts need their own.

`runs` are listed in order of their start, and those with one function stand together as a *family*. Within
it, a later run has a higher lead and a later `earliest_stop`. `runs[k].first_of_family` is where family k
begins. `slots` has each function's `pieces` and its `highest` value.
"""

import numpy as np

from chp.oracle.concave import Y, lies_below, put, same_shape
from chp.oracle.records import FIRST_RUN, NEVER, Record
from chp.solver.compiled import inner, tiny


@inner
def open_run(
    f: np.ndarray,
    run: Record,
    slots: np.ndarray,
    output: float,
    profit: float,
    start: int,
    earliest_stop: int,
) -> None:
    """Begin a run whose function is one point, in a free slot."""
    slot = FIRST_RUN
    while slots[slot].in_use:
        slot += 1
    put(f, slot, 0, output, profit, 0.0)
    slots[slot].in_use, slots[slot].pieces, slots[slot].highest = True, 0, profit
    run.slot, run.lead, run.start, run.earliest_stop = slot, 0.0, start, earliest_stop


@tiny
def find_families(runs: np.ndarray, count: int) -> int:
    families = 0
    for i in range(count):
        if i == 0 or runs[i].slot != runs[i - 1].slot:
            runs[families].first_of_family = i
            families += 1
    runs[families].first_of_family = count
    return families


@inner
def mark_dominated(f: np.ndarray, runs: np.ndarray, slots: np.ndarray, families: int, next_stop: int) -> None:
    """Mark each family that lies wholly below another's oldest run, if that may stop as early."""
    for family in range(families - 1, -1, -1):
        oldest, newest = runs[runs[family].first_of_family], runs[runs[family + 1].first_of_family - 1]
        own, waits_until = slots[oldest.slot], max(oldest.earliest_stop, next_stop)
        for other in range(families if own.highest > NEVER else 0):
            rival = runs[runs[other].first_of_family]
            theirs, lift = slots[rival.slot], rival.lead - newest.lead
            could_cover = (
                other != family
                and rival.earliest_stop <= waits_until
                and theirs.highest + lift >= own.highest
            )
            if could_cover and lies_below(f, oldest.slot, own.pieces, rival.slot, theirs.pieces, lift):
                own.highest = NEVER
                break


@inner
def thin_out(
    f: np.ndarray,
    runs: np.ndarray,
    slots: np.ndarray,
    families: int,
    state: np.ndarray,
    next_stop: int,
    wanted: float,
) -> int:
    """Merge each family with the one before if it can, and drop needless runs. Returns the count left.

    A run is needless if one of its family is no lower and may stop as early, or if its profit and the most
    that it can still earn fall short of what is `wanted`.
    """
    kept = 0
    for family in range(families):
        slot = shared = runs[runs[family].first_of_family].slot
        own = slots[slot]
        own.in_use = False
        if own.highest == NEVER:
            continue
        if kept and same_shape(f, slot, own.pieces, runs[kept - 1].slot, slots[runs[kept - 1].slot].pieces):
            shared = runs[kept - 1].slot
        for i in range(runs[family].first_of_family, runs[family + 1].first_of_family):
            start, stop = runs[i].start, max(runs[i].earliest_stop, next_stop)
            if own.highest + runs[i].lead + state[stop].if_it_may_stop < wanted:
                continue
            lead = runs[i].lead + (f[slot, 0, Y] - f[shared, 0, Y])
            if kept and runs[kept - 1].slot == shared:
                if lead <= runs[kept - 1].lead:
                    continue
                if stop <= runs[kept - 1].earliest_stop:
                    kept -= 1
            runs[kept].slot = shared
            runs[kept].lead = lead
            runs[kept].start = start
            runs[kept].earliest_stop = stop
            slots[shared].in_use = True
            kept += 1
    return kept
