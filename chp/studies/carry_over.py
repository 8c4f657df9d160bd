"""Carry the state of units and storage from one window of a long case to the next."""

import copy

import numpy as np
import xarray as xr

from chp.case import arrays, reserves
from chp.case.book_steps import cut
from chp.case.consistency import INPUT_NOISE_SHARE
from chp.case.constraints import with_daily_limits_shared
from chp.case.schema import FIELDS
from chp.model.abilities import Remembers
from chp.model.costs import Fuels
from chp.model.units_of_case import units_of
from chp.oracle.dynamic import feasible
from chp.participants import of_case
from chp.verification.rows import reserves_of

# The fields through which what a generator does in one step bears on the next.
_TIES_BETWEEN_STEPS = (
    *("startup_cost", "start_type_cost", "startup_heat", "shutdown_cost", "min_up_time", "min_down_time"),
    *("ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "shutdown_power_limit"),
    *("startup_power_min", "shutdown_power_min"),
)

_SHUTDOWN_LIMIT_TOLERANCE = 1e-7  # MW


def has_state(case: xr.Dataset) -> bool:
    """Whether anything ties one day to the next. A generator or a store that can do nothing does not."""

    def is_set(name: str) -> np.ndarray:
        """For each member, whether the field has a value anywhere other than 0, a blank or no limit."""
        given = arrays.compact(case, name)
        is_limit = FIELDS[name].default == np.inf
        return (np.isfinite(given) & ((given != 0) | is_limit)).any(axis=tuple(range(1, given.ndim)))

    can_run = is_set("power_max") | is_set("power_min")
    is_tied = np.any([is_set(name) for name in _TIES_BETWEEN_STEPS], axis=0)
    can_trade = is_set("storage_charge_max") | is_set("storage_discharge_max")
    return bool((can_run & is_tied).any() or can_trade.any())


def _steps_that_matter(case: xr.Dataset) -> int:
    """How far ahead today's state can still bind: two weeks, or twice the longest run and stop."""
    longest = float((case["min_up_time"] + case["min_down_time"]).max())
    return int(np.ceil(max(14 * 24, 2 * longest) / float(case["step_hours"])))


def _with_changing_limits(case: xr.Dataset) -> np.ndarray:
    """Any other generator can go on as it is."""
    limits = (arrays.compact(case, name) for name in ("power_min", "power_max", "availability", "must_run"))
    return np.any([(each != each[:, :1]).any(axis=1) for each in limits], axis=0)


class Rolling:
    """The schedules followed so far. After a failed day, the last look-ahead stands in for it."""

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.known = case, 0  # the steps that have a schedule
        shape = (case.sizes.get("generator", 0), case.sizes["time"])
        self.on, self.power, self.reserve_up = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)
        self.memories = [own.memory() for own in of_case(case) if isinstance(own, Remembers)]

    def follow(self, window: slice, schedule: xr.Dataset) -> None:
        """Take a window's schedule as what happened."""
        self.on[:, self.known : window.start] = self._on_before(self.known)[:, None]
        if len(self.on):
            self.on[:, window] = schedule["commitment"].values
            self.power[:, window] = schedule["power"].values
            is_upward = reserves.directions(self.case) == reserves.UP
            self.reserve_up[:, window] = reserves_of(self.case, schedule)[:, is_upward].sum(axis=1)
        for memory in self.memories:
            memory.follow(window, schedule)
        self.known = window.stop

    def case_for(self, window: slice) -> xr.Dataset:
        """The window as a case that begins where the history stands."""
        part, known = self._cut(window), min(window.start, self.known)
        if known and len(self.on):
            part = part.assign(self._state_of_generators(known, window.start))
            if known == window.start and (held := self._held_on_by_reserve(known)).any():
                must_run = arrays.values(part, "must_run").copy()
                must_run[held, 0] = True
                part = part.assign(must_run=(("generator", "time"), must_run))
        for memory in self.memories:
            part = memory.continued(part, window, known)
        return part

    def alone(self, window: slice) -> xr.Dataset:
        """The window with no history."""
        part = self._cut(window)
        for memory in self.memories:
            part = memory.alone(part, window)
        return part

    def _cut(self, window: slice) -> xr.Dataset:
        return with_daily_limits_shared(self.case, cut(self.case, window), window)

    def can_go_on(self, window: slice, schedule: xr.Dataset, step: int) -> bool:
        """Whether each generator has some schedule from `step` on, if this one is followed until then."""
        if not len(self.on):
            return True
        trial = copy.copy(self)
        trial.on, trial.power, trial.reserve_up = self.on.copy(), self.power.copy(), self.reserve_up.copy()
        trial.memories = []
        trial.follow(window, schedule)
        next_step = self.case.isel(time=[step])
        is_out = arrays.values(next_step, "power_max") * arrays.values(next_step, "availability") == 0
        if (trial._held_on_by_reserve(step) & is_out[:, 0]).any():
            return False
        end = step + _steps_that_matter(self.case)
        changing = _with_changing_limits(self.case.isel(time=slice(step - 1, end)))
        ahead = trial.case_for(slice(step, end)).isel(generator=changing)
        if not ahead.sizes["generator"]:
            return True

        return bool(feasible(units_of(ahead, Fuels(ahead))).all())

    def _held_on_by_reserve(self, step: int) -> np.ndarray:
        """Who cannot be off in this step, as its last output and upward reserve pass `shutdown_limit`."""
        offered, limit = (self.power + self.reserve_up)[:, step - 1], self.case["shutdown_limit"].values
        return (
            self.on[:, step - 1]
            & (self.reserve_up[:, step - 1] > 0)
            & (offered > limit * (1 + INPUT_NOISE_SHARE) + _SHUTDOWN_LIMIT_TOLERANCE)
        )

    def _on_before(self, step: int) -> np.ndarray:
        return self.on[:, step - 1] if step else arrays.values(self.case, "initial_on")

    def _state_of_generators(self, known: int, start: int) -> dict[str, tuple[str, np.ndarray]]:
        """The initial fields for step `start`, from the first `known` steps."""
        on, case = self._on_before(known), self.case
        steps_in_state = np.cumprod(self.on[:, :known][:, ::-1] == on[:, None], axis=1).sum(axis=1)
        never_switched = (steps_in_state == known) & (on == case["initial_on"].values)
        hours = (steps_in_state + start - known) * float(case["step_hours"])
        # Across a gap in the history, the output is not known.
        power = self.power[:, known - 1] if known == start else np.where(on, np.nan, 0.0)
        return {
            "initial_on": ("generator", on),
            "initial_hours": ("generator", hours + np.where(never_switched, case["initial_hours"], 0)),
            "initial_power": ("generator", np.where(case["committable"], power.clip(0) * on, power)),
        }
