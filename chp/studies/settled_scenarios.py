"""`chp.compare` and `chp.settle`, which take scenarios as well as one case."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from functools import partial, wraps
from typing import Any, ParamSpec

import numpy as np
import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from chp.case.validate import validate
from chp.errors import InputError
from chp.results.limit_tables import with_own_limits
from chp.settlement import comparing, settling
from chp.settlement.one_run import one_run, with_members_of
from chp.studies.joining import figures, finished, side_by_side, statuses, with_participant_labels
from chp.studies.parts import NOT_RUN, Part, attempt, run_all
from chp.studies.scenarios import cases_by_scenario

Arguments = ParamSpec("Arguments")
_BY_SCENARIO = ("schedule", "prices")


def _taking_scenarios(settle_one: Callable[Arguments, xr.Dataset]) -> Callable[Arguments, xr.Dataset]:
    @wraps(settle_one)
    def settle_any(*args: Arguments.args, **kwargs: Arguments.kwargs) -> xr.Dataset:
        options = inspect.signature(settle_one).bind(*args, **kwargs).arguments
        case = options.pop("case")
        are_scenarios = "scenario" in case.dims if isinstance(case, xr.Dataset) else isinstance(case, Mapping)
        if not are_scenarios:
            return settle_one(*args, **kwargs)
        return _each_scenario(settle_one, cases_by_scenario(case), options)

    return settle_any


compare = _taking_scenarios(comparing.compare)
settle = _taking_scenarios(settling.settle)


def _each_scenario(
    settle_one: Callable[..., xr.Dataset], cases: Mapping[Hashable, xr.Dataset], options: dict[str, Any]
) -> xr.Dataset:
    """Settle or compare each scenario on a thread, and stack the results. A failure spares the others."""
    comparing.checked_rules(options.get("rules"))
    parts: list[Part] = [NOT_RUN] * len(cases)
    bar, tasks = tqdm(total=len(cases), unit="case", disable=not options.pop("progress", False)), {}
    for at, (label, case) in enumerate(cases.items()):
        tasks[at] = partial(attempt, partial(_one_scenario, settle_one, label), case, options)

    def done(at: int, part: Part) -> None:
        parts[at] = part
        bar.update()

    with bar:
        run_all(dict(tasks), None, done)
    return _laid_out(parts, pd.Index(list(cases), name="scenario"))


def _one_scenario(
    settle_one: Callable[..., xr.Dataset], label: Hashable, case: xr.Dataset, **options: Any
) -> xr.Dataset:
    of_scenario = {
        name: _of_scenario(options[name], label, name, case) for name in _BY_SCENARIO if name in options
    }
    return settle_one(case, **options | of_scenario)


def _of_scenario(given: Any, label: Hashable, name: str, case: xr.Dataset) -> Any:
    """Return one scenario's schedule or prices.

    `given` may be the same for all scenarios, run along `scenario`, or be a dict by scenario.
    """
    if isinstance(given, xr.Dataset | xr.DataArray):
        if "scenario" not in given.dims:
            return given
        known = list(given["scenario"].values)
    elif isinstance(given, Mapping):
        known = list(given)
    else:
        return given
    if label not in known:
        raise InputError(f"{name}: there is no scenario '{label}', only {', '.join(map(str, known))}")
    if not isinstance(given, xr.Dataset | xr.DataArray):
        return given[label]
    selected = given.isel(scenario=known.index(label))
    if isinstance(selected, xr.DataArray):
        return selected
    if selected.attrs.get("chp_kind") == "scenarios":
        selected = with_own_limits(selected).assign_attrs(status=selected["status"].item())
    elif "schedule_status" in selected:
        selected = one_run(selected)
    else:
        return selected
    return with_members_of(validate(case), selected)


def _laid_out(parts: list[Part], axis: pd.Index) -> xr.Dataset:
    results = [part for part in parts if not isinstance(part, str)]
    whole = with_participant_labels(side_by_side(parts, axis))
    first, of_parts = results[0].attrs, statuses(parts, axis)
    whole["error"] = of_parts["error"]
    for name in ("schedule_status", "prices_status", "case_digest"):
        if name in first:
            texts = ["" if isinstance(part, str) else part.attrs[name] for part in parts]
            whole[name] = "scenario", np.array(texts, object)
    if first["chp_kind"] == "settlement":
        same_rule = len({result.attrs["rule"] for result in results}) == 1
        whole = finished(whole.assign(status=of_parts["status"]), parts, "settlement")
        return whole.assign_attrs(rule=first["rule"] if same_rule else "given")
    rules = list(dict.fromkeys(rule for result in results for rule in result.indexes["rule"]))
    whole = whole.sel(rule=rules).assign(figures(parts, axis, ("schedule_lower_bound",)))
    whole["scenario_cost"] = figures(parts, axis, ("cost",))["cost"]
    failed = whole["error"] != ""
    whole["status"] = whole["status"].where(~failed, xr.DataArray(of_parts["status"])).astype(object)
    whole["status"] = whole["status"].where(whole["status"] != "", "left out")
    left_out = dict.fromkeys(line for result in results for line in result.attrs["left_out"].splitlines())
    return finished(whole, parts, "comparison").assign_attrs(left_out="\n".join(left_out))
