"""Name the units that have no feasible schedule, and the fields that conflict in each."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.case.schema import FIELDS
from chp.errors import Problem
from chp.model.costs import Fuels
from chp.model.market import Market
from chp.model.units_of_case import units_of
from chp.oracle.dynamic import feasible

# The fields that can leave a unit without a schedule. At its default, each restricts nothing.
_RESTRICTIONS = (
    *("startup_power_min", "shutdown_power_min", "shutdown_power_limit", "shutdown_limit", "startup_limit"),
    *("min_down_time", "min_up_time", "ramp_up", "ramp_down", "initial_hours", "initial_power"),
    *("must_run", "availability"),
)
# The conflict is worked out for this many units.
_EXPLAINED = 20


def stuck_units(market: Market, generators: np.ndarray, on: np.ndarray | None = None) -> list[Problem]:
    """Return a problem for each generator without a feasible schedule, naming the first step that fails.

    The units must follow the commitment `on` where it is not NaN.
    """
    units = market.fleet.following(on).take(generators)
    problems: list[Problem] = []
    for row in np.flatnonzero(~feasible(units)):
        generator, one = generators[row], units.take(slice(row, row + 1))
        step = next(t for t in range(len(market.time)) if not feasible(one.head(t + 1))[0])
        text = "no feasible schedule gets through this step"
        if len(problems) < _EXPLAINED:
            alone = market.case.isel(generator=[generator], time=slice(step + 1))
            causes = [*_conflict(alone, None if on is None else on[[generator], : step + 1])]
            text += f": it cannot keep to all of {', '.join(causes)}"
        where = {"generator": market.generator[generator], "time": arrays.local_time(market.case)[step]}
        problems.append(Problem(text, where=where))
    return problems


def _conflict(case: xr.Dataset, on: np.ndarray | None) -> Iterator[str]:
    """Yield the restrictions that conflict.

    Each is lifted in turn, and stays lifted if the unit is still stuck. Those that remain are the conflict.
    """
    if on is not None:
        yield "the commitment given"
    fuels = Fuels(case)
    for name in _RESTRICTIONS:
        lifted = case.assign({name: xr.full_like(case[name], FIELDS[name].default)})
        if feasible(units_of(lifted, fuels).following(on))[0]:
            yield _described(case, name)
        else:
            case = lifted
    yield _described(case, "power_min")
    yield _described(case, "power_max")


def _described(case: xr.Dataset, name: str) -> str:
    """Return a field's name, with its value in the last step, where the unit is stuck."""
    value, field = arrays.values(case, name).ravel()[-1], FIELDS[name]
    if field.kind is bool:
        return name
    if field.unit == "fraction":
        return f"{name} ({value:g})"
    return f"{name} ({value:g} {field.unit})"
