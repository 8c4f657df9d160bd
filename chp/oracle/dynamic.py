"""The dynamic programme as an oracle: whom it fits, and the call of its compiled kernel."""

import sys
from dataclasses import dataclass

import numba
import numpy as np
import pandas as pd
import xarray as xr

from chp.case.arrays import local_time
from chp.errors import Problem
from chp.model.plans import Plans
from chp.model.units import Units
from chp.oracle.kernel import best_responses, workspace


def fits(units: Units) -> np.ndarray:
    """Whom the programme solves exactly."""
    capped = np.array(
        [(most > 0) & (most < np.inf) for most in (units.reserve_up_max, units.reserve_down_max)]
    )
    return ~units.non_convex_cost() & ~(capped.any(axis=0) & units.ramped())


@dataclass(frozen=True)
class DynamicBatch:
    """Some `units`, whose plans are to be labelled `which`."""

    which: np.ndarray
    units: Units

    def respond(self, worth: np.ndarray) -> Plans:
        count, steps, segments = self.units.width.shape
        plans = Plans(
            self.which, np.empty((count, steps), bool), np.empty((count, *worth.shape[1:])), np.empty(count)
        )
        arguments = (self.units, np.ascontiguousarray(worth), *workspace(steps, segments), *plans[1:])
        if not best_responses.signatures:
            _load(arguments)
        best_responses(*arguments)
        return plans


class _Announce(numba.core.event.Listener):
    def on_start(self, event: numba.core.event.Event) -> None:
        if event.data["dispatcher"] is best_responses:
            print("chp: compiling the dynamic programme (first run only) ...", file=sys.stderr, flush=True)

    def on_end(self, event: numba.core.event.Event) -> None:
        """Nothing to say."""


def _load(arguments: tuple) -> None:
    """Fetch the kernel from numba's cache, or say why the first run is slow."""
    with (
        numba.core.compiler_lock.global_compiler_lock,
        numba.core.event.install_listener("numba:compile", _Announce()),
    ):
        try:
            best_responses.compile(tuple(map(numba.typeof, arguments)))
        except OSError:
            # A full disk stops only the saving of a kernel that is ready by then.
            if not best_responses.signatures:
                raise


def feasible(units: Units) -> np.ndarray:
    """Who has any schedule at all. Costs and reserve play no part in that, so every unit fits."""
    worth = np.zeros((units.zone.max(initial=0) + 1, 1, units.power_min.shape[1]))
    return np.isfinite(DynamicBatch(np.arange(len(units.zone)), units).respond(worth).cost)


def stuck_units(case: xr.Dataset, units: Units, names: pd.Index) -> list[Problem]:
    """The units with no feasible schedule, each with the first step that it cannot get through."""
    problems, time = [], local_time(case)
    for unit in np.flatnonzero(~feasible(units)) if len(names) else ():
        one = units.take(slice(unit, unit + 1))
        step = next(t for t in range(len(time)) if not feasible(one.head(t + 1))[0])
        text = (
            "no feasible schedule gets through this step: where it must be on or off, and its power limits, "
            "conflict with its ramps, minimum times, shut-down limit or initial state"
        )
        problems.append(Problem(text, where={"generator": names[unit], "time": time[step]}))
    return problems
