"""Lines and tables that fit a terminal."""

import textwrap

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.arrays import local_time

WIDTH, _LONGEST_NAME = 100, 32


def wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def short(name: object) -> str:
    """Names often differ only in their ends."""
    text, half = " ".join(str(name).split()), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 2]}...{text[1 - half :]}"


def amount(value: float, digits: int = 2) -> str:
    return f"{round(value, digits) + 0:,.{digits}f}"


def table(frame: pd.DataFrame, digits: int = 2) -> str:
    frame = frame if isinstance(frame.index, pd.MultiIndex) else frame.rename(index=short).rename_axis(None)
    return frame.rename(columns=short).to_string(float_format=lambda x: amount(x, digits), na_rep="-")


def fits(text: str, lines: int) -> bool:
    return text.count("\n") < lines and max(map(len, text.splitlines())) <= WIDTH


def steps(result: xr.Dataset) -> pd.Index:
    """In local time."""
    time = local_time(result)
    if not isinstance(time, pd.DatetimeIndex):
        return time.rename(None)
    return time.strftime("%Y-%m-%d %H:%M" + (" %z" if not time.tz_localize(None).is_unique else "")).rename(
        None
    )


def digits(values: xr.DataArray) -> int:
    """Decimals that show four figures of a typical price."""
    sizes = np.abs(values.values[np.nan_to_num(values.values) != 0])
    return int(np.clip(3 - np.floor(np.log10(np.median(sizes))), 2, 8)) if sizes.size else 2
