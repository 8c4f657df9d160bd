"""Rebuild the markets of a finished study's days, from its case and its schedule."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.case.fingerprint import fingerprint
from chp.case.validate import validate
from chp.errors import InputError
from chp.model.extensions import Extension, check_extensions
from chp.model.market import Market
from chp.results import belonging
from chp.settlement.one_run import one_run
from chp.studies.carry_over import Rolling
from chp.studies.cutting import days_of
from chp.studies.given_windows import with_cyclic_levels
from chp.studies.own_states import OwnStates

# The fields of each day's case that the study keeps, since its schedule does not tell them.
STORAGE_FIELDS = ("storage_initial_level", "storage_end_value")


def days_of_study(
    case: xr.Dataset, study: xr.Dataset, extensions: Sequence[Extension]
) -> Iterator[tuple[Market, xr.Dataset]]:
    """Yield the market and the comparison of each day that is selected in a study and has prices."""
    case = validate(case)
    _require_own(case, extensions, study)
    chosen, days = np.atleast_1d(study["day"].values).tolist(), days_of(case)
    schedules = study.drop_dims(["rule", "day", "limit", "participant"], errors="ignore")
    last_levels = (
        np.nan_to_num(study["storage_level"].values[:, -1]) if "storage_level" in study else np.zeros(0)
    )
    rolling, states = Rolling(with_cyclic_levels(case, last_levels)), OwnStates(case, extensions, days=1)
    for day in days[: 1 + max(at for at, day in enumerate(days) if day.label in chosen)]:
        schedule = schedules.isel(time=day.steps)
        if schedule["shed"].isnull().any():
            continue
        day_case = rolling.case_for(day.steps, open_ended=True) if day.label in chosen or extensions else None
        if day_case is not None and day.label in chosen:
            selected = study.sel(day=day.label) if "day" in study.dims else study
            day_case = day_case.assign(
                {name: selected[name].variable for name in STORAGE_FIELDS if name in study}
            )
        if day_case is not None:
            market = Market(
                day_case, states.extensions_from(day.steps.start), belonging.patched_rows(schedule)
            )
            states.follow(day.steps, market, schedule)
        if day.label in chosen and selected["lagrangian"].notnull().any():
            yield market, one_run(selected).assign_attrs(case_digest=fingerprint(market.case))
        rolling.follow(day.steps, schedule)


def _require_own(case: xr.Dataset, extensions: Sequence[Extension], study: xr.Dataset) -> None:
    belonging.require_of_case(case, check_extensions(extensions, case), study)
    for dim in ("time", "zone", "generator", "storage"):
        if not arrays.labels(study, dim).equals(arrays.labels(case, dim)):
            text = f"its {dim} labels are not the case's; select only along day and rule"
            raise InputError(text, arrays.source(study))
