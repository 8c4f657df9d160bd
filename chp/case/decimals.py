"""Recover the decimal that a binary number stands for, so that 70% of 100 MW is 70 MW and no less."""

import numpy as np


def is_narrow(dtype: np.dtype) -> bool:
    """Whether this is float32 or float16."""
    return dtype.kind == "f" and dtype.itemsize < 8


def widened(values: np.ndarray) -> np.ndarray:
    """Return numbers as float64. A narrower float becomes the shortest decimal that rounds to it."""
    wide = values.astype(float, order="C")
    if not is_narrow(values.dtype):
        return wide
    flat, narrow = wide.reshape(-1), values.ravel()
    pending = np.flatnonzero(np.isfinite(flat) & (flat != 0))
    # Up to its precision, a float gives every decimal back. Nine digits tell any two float32 apart.
    for digits in range(np.finfo(values.dtype).precision, 10):
        decimal = _rounded(flat[pending], digits)
        with np.errstate(over="ignore"):
            round_trips = decimal.astype(values.dtype) == narrow[pending]
        flat[pending[round_trips]] = decimal[round_trips]
        pending = pending[~round_trips]
    return wide


def tidied(values: np.ndarray) -> np.ndarray:
    """Round products to 12 significant digits where that only removes an error in the last bits."""
    with np.errstate(all="ignore"):
        decimal = _rounded(values, 12)
        return np.where(np.abs(decimal - values) <= 2 * np.spacing(np.abs(values)), decimal, values)


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    """Round to this many significant digits. Negative powers of ten are inexact, so none is used."""
    places = digits - 1 - np.floor(np.log10(np.abs(values)))
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.round(values * up / down) * down / up
