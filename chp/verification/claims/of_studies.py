"""Verify a study: each day as a comparison, and that the days' schedules join into one."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr

from chp.analysis.statistics.totals import price_figures
from chp.case.days import chosen_days
from chp.case.validate import validate
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.results import layout
from chp.studies.replay import days_of_study
from chp.verification.claims.checks import Check, as_recomputed, rows_hold
from chp.verification.rows import generator_faults, reserves_of, schedule_faults

_PRICE_FIGURE_TOLERANCE = 1e-6


def check_study(
    case: xr.Dataset,
    study: xr.Dataset,
    extensions: Sequence[Extension],
    check_day: Callable[[Market, xr.Dataset], list[Check]],
) -> Iterator[Check]:
    """Yield a study's checks. One that passes is reported once, and one that fails for each such day."""
    passed, days = defaultdict[str, list[Check]](list), 0
    for market, comparison in days_of_study(case, study, extensions):
        label, days = study["step_day"].sel(time=market.time[0]).item(), days + 1
        for check in check_day(market, comparison):
            if check.passed:
                passed[check.name].append(check)
            else:
                yield check._replace(name=f"day {label} {check.name}")
    for name, checks in passed.items():
        yield checks[0] if days == 1 else Check(name, True, f"holds on {len(checks):,} of {days:,} days")
    yield _statuses_fit(study)
    yield _price_figures(study)
    if study["shed"].notnull().all():
        yield _days_join(validate(case), study, has_extensions=bool(extensions))


def _statuses_fit(study: xr.Dataset) -> Check:
    """Check that each finished run has prices, and that the study is optimal only if all its parts are."""
    is_blank = study["lagrangian"].isnull()
    fits = not (is_blank & study["status"].isin(["optimal", "given"])).any() and not is_blank.all()
    of_parts = layout.overall_status(*study["schedule_status"].values.flat, *study["status"].values.flat)
    fits = fits and (study.attrs["status"] != "optimal" or of_parts == "optimal")
    text = f"{int((~is_blank).sum()):,} of {is_blank.size:,} runs have prices"
    return Check(
        "status", fits, text if fits else f"{text}, which the statuses or the checks cannot bear out"
    )


def _price_figures(study: xr.Dataset) -> Check:
    again = price_figures(chosen_days(study), by_day="day" in study.dims)
    stated = study[list(again)].fillna(0.0)
    recomputed = {name: data.transpose(*stated[name].dims).fillna(0.0) for name, data in again.items()}
    return as_recomputed("mean and volatility", stated, recomputed, _PRICE_FIGURE_TOLERANCE)


def _days_join(case: xr.Dataset, study: xr.Dataset, *, has_extensions: bool) -> Check:
    """Check the days as one schedule. Extensions hold within a day, so with them check only generators."""
    if has_extensions:
        on, power = study["commitment"].values > 0.5, study["power"].values
        faults = generator_faults(case, np.arange(len(on)), on, power, reserves_of(case, study))[0]
    else:
        faults = schedule_faults(case, study)[0]
    return rows_hold("the days as one schedule", faults)
