"""What the kernel reads and works in, as arrays of records with named fields.

A few such arrays compile in half the time that dozens of plain ones take, and keep a step's numbers
together in memory. Throughout the kernel `unit` is one record of `UNIT`, and `data`, `segments` and
`state` are that unit's records by step t.
"""

from typing import Any, NamedTuple

import numpy as np

from chp.case.reserves import DOWN, NON_SPINNING
from chp.case.schema import RESERVES
from chp.model.units import Units

Record = Any  # one entry of such an array
BEFORE = -1  # as a step: since before the horizon
NEVER = -np.inf  # as a profit: no schedule gets there
# Slots of the concave functions: a step's own margin, interim results, and then one for each open run.
MARGIN, RESERVE, WITH_RESERVE, MOVED, JOINED, CLOSING, FIRST_RUN = range(7)


def _record(reals: str, counts: str = "", flags: str = "") -> np.dtype:
    kinds = ((reals, np.float64), (counts, np.int64), (flags, np.bool_))
    fields = [(name, kind) for names, kind in kinds for name in names.split()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


# The fields that `Units` lacks are explained in `packed`.
UNIT = _record(
    reals="""ramp_up ramp_down no_ramp reserve_up_max reserve_down_max initial_power cheapest_type_cost
        startup_limit startup_floor shutdown_limit shutdown_power_limit shutdown_floor""",
    counts="min_up min_down coldest_lag first_down first_offline offers",
    flags="initial_on may_stay_off is_convex",
)
DATA = _record(
    reals="power_min power_max base_cost startup_cost shutdown_cost non_spinning first_type_cost type_cost",
    flags="must_on may_on",
)
SEGMENT = _record("width slope")
# `tiers.py`. An offer's `product` is its place among the quantities, of which energy is the first.
OFFER = _record(reals="most", counts="product")
TIER = _record(reals="weight until", counts="offer")

# What a MW earns, of reserve in its best product, and what reserve earns in all while the unit is off.
_WORTH = "energy_worth up_worth down_worth offline_profit"
_PLAN = "power up down cost"  # with `on`, the schedule so far
# `switching.py`: the best profit up to a stop, whose first step off is t, and up to a start in t.
_SWITCHING = "profit_to_stop profit_to_start"
# `unramped.py`: the best output by place in a run, and the most that the step earns in the middle of one.
_UNRAMPED = "output_middle output_first output_last output_only margin start_value"
_OUTLOOK = "earned if_it_stops if_it_may_stop if_it_may_start later_worth"  # `outlook.py`

_RANGE = "lowest top"  # of outputs, to which `non_convex.py` holds the step
STATE = _record(
    reals=" ".join([_WORTH, _PLAN, _SWITCHING, _UNRAMPED, _OUTLOOK, _RANGE]),
    counts="run_start previous_stop best_stop",
    flags="on",
)
# `open_runs.py`
RUN = _record(reals="lead", counts="slot start earliest_stop first_of_family")
SLOT = _record(reals="highest", counts="pieces", flags="in_use")
# `non_convex.py`. A path's function is that after its `step`.
PATH = _record(reals="highest", counts="step pieces start earliest_stop")
CHOICE = _record(reals=_RANGE, counts="parent")


class Packed(NamedTuple):
    units: np.ndarray
    data: np.ndarray  # by (unit, time)
    segments: np.ndarray  # by (unit, time, segment)
    offers: np.ndarray  # by (unit, offer): the reserve products that it may hold, in order of direction


class Workspace(NamedTuple):
    """The kernel's scratch arrays, which are reused for one unit after another."""

    state: np.ndarray  # by step, and one more for the end of the horizon
    tiers: np.ndarray  # by (time, tier)
    functions: np.ndarray  # as `concave.py` describes
    runs: np.ndarray
    slots: np.ndarray


class Paths(NamedTuple):
    """The further scratch arrays for units whose cost is not convex."""

    paths: np.ndarray
    choices: np.ndarray  # by step and path, and one more for the run that stops
    held: np.ndarray  # a unit's data, with its commitment fixed


def packed(units: Units) -> Packed:
    initial_output = np.nan_to_num(np.abs(units.initial_power), posinf=0)
    # A ramp that never binds, and yet is finite.
    no_ramp = 2 * np.maximum(np.maximum(units.power_max, -units.power_min).max(axis=1), initial_output)
    step = np.arange(units.power_min.shape[1])
    direction = np.where(units.reserve_max > 0, units.reserve_direction, len(RESERVES))
    order = np.argsort(direction, axis=1, kind="stable")
    fields = units._asdict() | {
        "product": 1 + order,
        "most": np.take_along_axis(units.reserve_max, order, 1),
        "first_down": (direction < DOWN).sum(axis=1),
        "first_offline": (direction < NON_SPINNING).sum(axis=1),
        "offers": (direction <= NON_SPINNING).sum(axis=1),
        "no_ramp": no_ramp,
        "ramp_up": np.minimum(units.ramp_up, no_ramp),
        "ramp_down": np.minimum(units.ramp_down, no_ramp),
        # A floor of 0 is none: a generator that cannot switch may run below 0.
        "startup_floor": np.where(units.startup_floor > 0, units.startup_floor, -np.inf),
        "shutdown_floor": np.where(units.shutdown_floor > 0, units.shutdown_floor, -np.inf),
        "is_convex": ~units.non_convex_cost(),
        "cheapest_type_cost": units.type_cost[:, 0],
        "coldest_lag": units.type_lag[:, -1],
        "may_stay_off": ~units.initial_on & ~units.must_on.any(axis=1),
        # The start type's cost in step t if the unit is off since before the horizon, and after t steps off.
        "first_type_cost": np.where(
            units.initial_on[:, None], np.inf, units.type_cost_at(step, units.type_first_step)
        ),
        "type_cost": units.type_cost_at(step, units.type_lag),
    }
    shape = units.width.shape
    shapes = {UNIT: shape[:1], DATA: shape[:2], SEGMENT: shape, OFFER: order.shape}
    return Packed(*(_filled(kind, dimensions, fields) for kind, dimensions in shapes.items()))


def _filled(kind: np.dtype, shape: tuple[int, ...], fields: dict[str, np.ndarray]) -> np.ndarray:
    records = np.empty(shape, kind)
    for name in kind.names or ():
        records[name] = fields[name]
    return records


def paths(steps: int, count: int) -> Paths:
    return Paths(np.zeros(count, PATH), np.zeros((steps, count + 1), CHOICE), np.zeros(steps, DATA))


def workspace(steps: int, segments: int, offers: int, open_runs: int) -> Workspace:
    slots, regions = FIRST_RUN + max(open_runs, steps + 1) if open_runs else 0, offers + 1
    # numba checks no bounds. A step adds at most this many pieces to a function: as many in each region of
    # output as there are regions, one between two regions, and its segments.
    functions = np.empty((slots, (segments + regions**2 + regions) * (steps + 1), 3))
    state, tiers = np.zeros(steps + 1, STATE), np.zeros((steps, offers), TIER)
    return Workspace(state, tiers, functions, np.zeros(steps + 2, RUN), np.zeros(slots, SLOT))
