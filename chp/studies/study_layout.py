"""Lay the days of a study out as one Dataset."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.statistics.totals import price_figures
from chp.case.fingerprint import fingerprint
from chp.case.schema import FORMAT_VERSION
from chp.results import layout
from chp.settlement.comparing import side_by_side
from chp.studies.cutting import Day
from chp.studies.day_markets import DayMarket
from chp.studies.joining import along_time, figures, finished, statuses, with_participant_labels
from chp.studies.parts import Part, Refusal, nothing_priced, status_of
from chp.studies.replay import STORAGE_FIELDS


def day_compared(day: DayMarket, outcomes: Mapping[str, Part]) -> xr.Dataset:
    """Return a day's schedule with its rules' outcomes.

    The attribute `outcomes` tells how each rule ended.
    """
    market, schedule = day
    priced = {rule: outcome for rule, outcome in outcomes.items() if not isinstance(outcome, str)}
    table = side_by_side(priced, schedule).drop_vars("status") if priced else layout.without_context(schedule)
    table = table.assign({name: market.case[name].variable for name in STORAGE_FIELDS if name in market.case})
    about = schedule.attrs
    return layout.finish(
        market,
        table,
        "comparison",
        status=about["status"],
        schedule_status=about["status"],
        day_cost=about["cost"],
        schedule_gap=about["gap"],
        schedule_seconds=about["solve_seconds"],
        outcomes={
            rule: (status_of(outcome), outcome if isinstance(outcome, str) else "")
            for rule, outcome in outcomes.items()
        },
    )


def study_of(case: xr.Dataset, days: list[Day], parts: list[Part], left_out: dict[str, str]) -> xr.Dataset:
    axis = pd.Index([day.label for day in days], name="day")
    status, error, never_priced = _statuses_of_rules(parts, axis)
    rules = status.indexes["rule"]
    parts = [
        part if isinstance(part, str) or "rule" not in part.dims else part.reindex(rule=rules, copy=False)
        for part in parts
    ]
    study = with_participant_labels(along_time(case, parts, axis)).assign(status=status, error=error)
    study = study.assign(statuses(parts, axis, "schedule_"))
    study = study.assign(figures(parts, axis, ("day_cost", "schedule_gap", "schedule_seconds")))
    study = study.assign_coords(step_day=("time", axis.repeat([day.length for day in days]).to_numpy()))
    if "order" in study.dims:
        of_order = {order: day.label for day in days for order in day.orders}
        study = study.assign_coords(order_day=("order", study.indexes["order"].map(of_order).to_numpy()))
    study = finished(study.transpose("rule", "day", ...), parts, "study")
    return study.assign(price_figures(study, by_day=True)).assign_attrs(
        chp_format=FORMAT_VERSION,
        case_digest=fingerprint(case),
        status=layout.overall_status(*study["schedule_status"].values, *status.values.ravel()),
        left_out="\n".join(f"{rule}: {why}" for rule, why in (left_out | never_priced).items()),
    )


def _statuses_of_rules(
    parts: list[Part], axis: pd.Index
) -> tuple[xr.DataArray, xr.DataArray, dict[str, str]]:
    """Return the status and the error by (rule, day), and the reason of each rule that refuses every day.

    Such rules are left out of the first two.
    """
    outcomes = [part.attrs["outcomes"] for part in parts if not isinstance(part, str)]
    reasons = [reason for of_day in outcomes for _, reason in of_day.values()]
    if all(reasons):
        raise nothing_priced([*(part for part in parts if isinstance(part, str)), *reasons])
    refusing = {
        rule: str(reason)
        for rule, (_, reason) in outcomes[0].items()
        if all(isinstance(of_day[rule][1], Refusal) for of_day in outcomes)
    }
    rules = pd.Index([rule for rule in outcomes[0] if rule not in refusing], name="rule")
    table = np.array(
        [
            [
                (status_of(part), "")
                if isinstance(part, str)
                else tuple(map(str, part.attrs["outcomes"][rule]))
                for part in parts
            ]
            for rule in rules
        ],
        object,
    )
    return xr.DataArray(table[..., 0], [rules, axis]), xr.DataArray(table[..., 1], [rules, axis]), refusing
