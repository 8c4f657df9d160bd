"""`chp.price_scenarios`: independent cases, in parallel."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.errors import InputError
from chp.studies.joining import stacked
from chp.studies.parts import Saved, in_parallel, pricing_options


def price_scenarios(
    cases: Mapping[Hashable, xr.Dataset] | xr.Dataset,
    *,
    resume: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Price cases in parallel into one Dataset along `scenario`. Other keywords go to `chp.price`.

    `cases` is a dict of cases, or one case with a `scenario` dimension. With `resume`, each result is
    saved in that folder and reused. A case that fails has NaN prices, and its reason in `error`.
    """
    cases = cases_by_scenario(cases)
    options = pricing_options(options)
    parts = in_parallel(list(cases.values()), options, Saved(resume, options), scheduler, progress)
    return stacked(parts, pd.Index(list(cases), name="scenario"), str(options["rule"]))


def cases_by_scenario(cases: Mapping[Hashable, xr.Dataset] | xr.Dataset) -> Mapping[Hashable, xr.Dataset]:
    if isinstance(cases, xr.Dataset):
        if "scenario" not in cases.sizes:
            raise InputError("give a dict of cases, or a case with a scenario dimension")
        cases = {
            name: cases.isel(scenario=i, drop=True) for i, name in enumerate(arrays.labels(cases, "scenario"))
        }
    if not cases:
        raise InputError("there are no cases to price")
    if len({case.attrs.get("timezone") for case in cases.values()}) > 1:
        raise InputError("the cases are in different time zones, so they cannot share one time axis")
    return cases
