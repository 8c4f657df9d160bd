"""The local days of a case."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays


def day_of_each_step(case: xr.Dataset) -> pd.Index:
    """The local date on which each step begins. Without dates, days of 24 hours are numbered from 1."""
    time = arrays.local_time(case)
    if isinstance(time, pd.DatetimeIndex):
        return time.strftime("%Y-%m-%d")
    return pd.Index(1 + (np.arange(len(time)) // arrays.in_steps(case, 24.0)).astype(int))
