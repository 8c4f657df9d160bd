"""Carry the state of units and storage from one window of a long case to the next."""

import copy
from collections.abc import Callable

import numpy as np
import xarray as xr

from chp.case import arrays, reserves
from chp.case.book_steps import cut
from chp.case.consistency import INPUT_NOISE_SHARE
from chp.case.constraints import with_daily_limits_shared
from chp.model.abilities import Remembers
from chp.model.costs import Fuels
from chp.model.units_of_case import units_of
from chp.oracle.dynamic import feasible
from chp.participants import of_case
from chp.studies.cutting import Day
from chp.studies.parts import NOT_RUN, Part
from chp.verification.rows import reserves_of

_SHUTDOWN_LIMIT_TOLERANCE = 1e-7  # MW


def _steps_that_matter(case: xr.Dataset) -> int:
    """Return for how many steps a unit's present state can still constrain it.

    That is taken as two weeks, or twice the longest minimum up plus down time if that is more.
    """
    longest = float((case["min_up_time"] + case["min_down_time"]).max())
    return int(np.ceil(max(14 * 24, 2 * longest) / float(case["step_hours"])))


def _with_changing_limits(case: xr.Dataset) -> np.ndarray:
    """Return a mask of the generators whose limits vary in time. Others can always stay as they are."""
    limits = (arrays.compact(case, name) for name in ("power_min", "power_max", "availability", "must_run"))
    return np.any([(limit != limit[:, :1]).any(axis=1) for limit in limits], axis=0)


class Rolling:
    """The history of a rolling horizon, from which each window gets its initial state.

    After a failed day, the previous window's look-ahead stands in for it.
    """

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.known = case, 0  # the steps that have a schedule
        shape = (case.sizes.get("generator", 0), case.sizes["time"])
        self.on, self.power, self.reserve_up = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)
        self.memories = [
            participant.memory() for participant in of_case(case) if isinstance(participant, Remembers)
        ]

    def follow(self, window: slice, schedule: xr.Dataset) -> None:
        """Record a window's schedule as what happened."""
        self.on[:, self.known : window.start] = self._on_before(self.known)[:, None]
        if len(self.on):
            self.on[:, window] = schedule["commitment"].values
            self.power[:, window] = schedule["power"].values
            is_upward = reserves.directions(self.case) == reserves.UP
            self.reserve_up[:, window] = reserves_of(self.case, schedule)[:, is_upward].sum(axis=1)
        self.remember(window, schedule)
        self.known = window.stop

    def remember(self, window: slice, schedule: xr.Dataset) -> None:
        """Record a window's schedule for the stores only. A cyclic one then keeps to the level it chose."""
        for memory in self.memories:
            memory.follow(window, schedule)

    def case_for(self, window: slice, *, open_ended: bool = False) -> xr.Dataset:
        """Return the window as a case whose initial state is where the history ends.

        Unless it is `open_ended`, stores end it on course for what follows.
        """
        part, known = self._cut(window), min(window.start, self.known)
        if known and len(self.on):
            part = part.assign(self._state_of_generators(known, window.start))
            if known == window.start and (held := self._held_on_by_reserve(known)).any():
                must_run = arrays.values(part, "must_run").copy()
                must_run[held, 0] = True
                part = part.assign(must_run=(("generator", "time"), must_run))
        for memory in self.memories:
            part = (memory.open_ended if open_ended else memory.continued)(part, window, known)
        return part

    def alone(self, window: slice) -> xr.Dataset:
        """Return the window as a case that ignores the history."""
        part = self._cut(window)
        for memory in self.memories:
            part = memory.alone(part, window)
        return part

    def _cut(self, window: slice) -> xr.Dataset:
        return with_daily_limits_shared(self.case, cut(self.case, window), window)

    def far_enough(
        self, day: Day, scheduled: Callable[[slice], tuple[xr.Dataset, Part]]
    ) -> tuple[slice, xr.Dataset, Part]:
        """Schedule the day's window, doubling it until the day leaves every unit a feasible future.

        `scheduled` returns a window's case and its schedule.
        """
        end, window, first = self.case.sizes["time"], day.window, None
        while True:
            case, schedule = scheduled(window)
            if isinstance(schedule, str):
                # If a longer window has no schedule, the fault lies with a later day and not with this one.
                return first if first and schedule != NOT_RUN else (window, case, schedule)
            is_final = window.stop == end or schedule.attrs["status"] == "interrupted"
            if is_final or self.can_go_on(window, schedule, day.steps.stop):
                return window, case, schedule
            first = first or (window, case, schedule)
            window = slice(window.start, min(end, 2 * window.stop - window.start))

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
        """Return a mask of the units that cannot shut down in this step because they held reserve.

        Their output plus upward reserve in the step before is above `shutdown_limit`.
        """
        offered, limit = (self.power + self.reserve_up)[:, step - 1], self.case["shutdown_limit"].values
        return (
            self.on[:, step - 1]
            & (self.reserve_up[:, step - 1] > 0)
            & (offered > limit * (1 + INPUT_NOISE_SHARE) + _SHUTDOWN_LIMIT_TOLERANCE)
        )

    def _on_before(self, step: int) -> np.ndarray:
        return self.on[:, step - 1] if step else arrays.values(self.case, "initial_on")

    def _state_of_generators(self, known: int, start: int) -> dict[str, tuple[str, np.ndarray]]:
        """Return the generators' initial state for step `start`, from the first `known` steps."""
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
