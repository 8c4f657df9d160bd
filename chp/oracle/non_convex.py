"""The profit of a unit's runs when its ramps bind and its cost is not convex.

Such a cost is convex within each of a few *ranges* of output. A *path* is a run with a choice of range in
each step so far. Its best profit, given the present output, is a concave function that `stepping.py` carries
on as for any unit, and each step splits it into one path for each range.

Paths stay few, because each is cut back to the outputs at which no other does as well, and is dropped once it
cannot reach the profit of a known schedule (`outlook.py`). Path i has its function in slot `FIRST_RUN + i`.
`choices[t, i]` holds its range in step t and the path that it came from. The last column holds the same for
the best run that stops after t.
"""

import numpy as np

from chp.oracle.concave import SLOPE, X, highest, put, range_above, restrict
from chp.oracle.outlook import promising_start
from chp.oracle.records import BEFORE, CLOSING, FIRST_RUN, JOINED, MARGIN, NEVER, Paths, Record, Workspace
from chp.oracle.stepping import advance, limits_of, within_range, write_margin
from chp.oracle.switching import ends
from chp.solver.compiled import inner, tiny

# Two paths whose profits differ by less than this share are equally good.
_EQUAL_PROFIT_SHARE = 1e-14
_FREE = -2  # as a path's step


@inner
def runs_over_ranges(
    unit: Record, data: np.ndarray, segments: np.ndarray, work: Workspace, room: Paths, wanted: float
) -> bool:
    """Fill in the best profit up to each start and each stop, wherever it may lead to `wanted` in all.

    False if there is no room for the paths.
    """
    state, f, paths = work.state, work.functions, room.paths
    steps, count, may_be_off_from = len(data), 0, 0
    for i in range(len(paths)):
        paths[i].step = _FREE
    if unit.initial_on:
        count = _open_path(
            f, paths, unit.initial_power if unit.initial_power < np.inf else 0.0, 0.0, BEFORE, 0
        )
    for t in range(steps):
        now, given = state[t], data[t]
        profit, earliest_stop = promising_start(unit, data, state, t, may_be_off_from, wanted)
        may_be_off_from, state[t + 1].profit_to_stop = t + 1 if given.must_on else may_be_off_from, NEVER
        if profit > NEVER:
            count = max(count, _open_path(f, paths, 0.0, profit, t, earliest_stop))

        margin_pieces = write_margin(f, given, segments[t], now) if count else 0
        for i in range(count):
            if paths[i].step == t - 1:
                if given.may_on:
                    count = max(count, _split(unit, data, work, room, i, margin_pieces, wanted))
                paths[i].step = _FREE
            if count == len(paths):
                return False
        _cut_back(f, paths[:count], t)
        while count and paths[count - 1].step == _FREE:
            count -= 1

    for i in range(count):
        if paths[i].step != _FREE and paths[i].highest > state[steps].profit_to_stop:
            state[steps].profit_to_stop, state[steps].run_start = paths[i].highest, paths[i].start
            room.choices[steps - 1, len(paths)] = room.choices[steps - 1, i]
    return True


@tiny
def _free_place(paths: np.ndarray) -> int:
    """Return the first free place, or else the last one, which tells the caller that room has run out."""
    i = 0
    while i + 1 < len(paths) and paths[i].step != _FREE:
        i += 1
    return i


@inner
def _open_path(f: np.ndarray, paths: np.ndarray, output: float, profit: float, start: int, stop: int) -> int:
    """Begin a run whose function is one point. Returns the places now used."""
    i = _free_place(paths)
    path = paths[i]
    put(f, FIRST_RUN + i, 0, output, profit, 0.0)
    path.step, path.pieces, path.highest = max(start, 0) - 1, 0, profit
    path.start, path.earliest_stop = start, stop
    return i + 1


@inner
def _split(
    unit: Record, data: np.ndarray, work: Workspace, room: Paths, i: int, margin_pieces: int, wanted: float
) -> int:
    """Carry a path through its next step in each range, to stop or go on. Returns the places now used."""
    state, f, paths = work.state, work.functions, room.paths
    steps, slot, t, start = len(data), FIRST_RUN + i, paths[i].step + 1, paths[i].start
    pieces, earliest_stop, now, after = paths[i].pieces, paths[i].earliest_stop, state[t], state[t + 1]
    unbound = start == t or (t == 0 and unit.initial_power == np.inf)
    may_stop = earliest_stop <= t + 1 < steps and after.if_it_stops > NEVER
    may_stop = may_stop and paths[i].highest - now.earned + after.if_it_stops >= wanted
    next_stop = min(max(earliest_stop, t + 2), steps)

    count, first, is_last_range = 0, 0, False
    while not is_last_range:
        last = min(first + 1, margin_pieces)
        while last < margin_pieces and f[MARGIN, last, SLOPE] <= f[MARGIN, last - 1, SLOPE]:
            last += 1
        lowest, top = f[MARGIN, first, X], f[MARGIN, last, X]
        first, is_last_range = last, last == margin_pieces
        for stops in range(1 + may_stop):
            place = len(paths) if stops else _free_place(paths)
            out = CLOSING if stops else FIRST_RUN + place
            limits = within_range(limits_of(unit, data[t], unbound, start == t, stops > 0), lowest, top)
            new_pieces = advance(f, slot, pieces, margin_pieces, unit, now, work.tiers[t], limits, out)
            profit = highest(f, out, new_pieces)
            if stops:
                if profit - data[t + 1].shutdown_cost <= after.profit_to_stop:
                    continue
                after.profit_to_stop, after.run_start = profit - data[t + 1].shutdown_cost, start
            else:
                if profit == NEVER or profit - after.earned + state[next_stop].if_it_may_stop < wanted:
                    continue
                path, count = paths[place], max(count, place + 1)
                path.step, path.pieces, path.highest = t, new_pieces, profit
                path.start, path.earliest_stop = start, next_stop
            choice = room.choices[t, place]
            choice.lowest, choice.top, choice.parent = lowest, top, i
    return count


@inner
def _cut_back(f: np.ndarray, paths: np.ndarray, t: int) -> None:
    """Trim each path to the outputs at which it beats all those that may stop as early."""
    for i in range(len(paths) - 1, -1, -1):
        own, slot = paths[i], FIRST_RUN + i
        for j in range(len(paths)):
            rival = paths[j]
            if own.step != t or rival.step != t or i == j or rival.earliest_stop > own.earliest_stop:
                continue
            margin = _EQUAL_PROFIT_SHARE * abs(own.highest)
            left, right = range_above(f, slot, own.pieces, FIRST_RUN + j, rival.pieces, margin)
            if left > right:
                own.step = _FREE
            elif left > f[slot, 0, X] or right < f[slot, own.pieces, X]:
                own.pieces = restrict(f, slot, own.pieces, left, right, JOINED)
                own.highest = highest(f, slot, own.pieces)


@inner
def choose_ranges(unit: Record, state: np.ndarray, choices: np.ndarray) -> None:
    """Walk back through each run of the commitment, and hold each step to the range of the best path."""
    place = 0
    for t in range(len(state) - 2, -1, -1):
        if state[t].on:
            is_last = t + 2 == len(state) or ends(unit, state, t)[1]
            choice = choices[t, choices.shape[1] - 1 if is_last else place]
            state[t].lowest, state[t].top, place = choice.lowest, choice.top, choice.parent
            state[t].later_worth = np.inf  # any MW may be needed, to reach the next step's range
