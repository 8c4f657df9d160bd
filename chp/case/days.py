"""The local days of a case, or of a study."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays


def day_of_each_step(case: xr.Dataset) -> pd.Index:
    """Return the local date on which each step begins.

    Without dates, days of 24 hours are numbered from 1.
    """
    time = arrays.local_time(case)
    if isinstance(time, pd.DatetimeIndex):
        return time.strftime("%Y-%m-%d")
    return pd.Index(1 + (np.arange(len(time)) // arrays.in_steps(case, 24.0)).astype(int))


def chosen_days(study: xr.Dataset) -> xr.Dataset:
    """Return a study with only the steps, tranches and limits of the days that are selected in it."""
    chosen = np.atleast_1d(study["day"].values)
    part = study.isel(time=np.isin(study["step_day"].values, chosen))
    if "limit_day" in part:
        part = part.isel(limit=np.isin(part["limit_day"].values, chosen))
    if "tranche_time" in part.coords and part.sizes["time"] < study.sizes["time"]:
        part = part.isel(tranche=np.isin(part["tranche_time"].values, part["time"].values))
        if "order_day" in part.coords:
            part = part.isel(order=np.isin(part["order_day"].values, chosen))
    return part
