"""A digest of what a case says, so that a result can tell whether it belongs to it."""

import hashlib

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.arrays import compact, labels, positions
from chp.case.schema import DESCRIPTIVE, FIELDS, TABLES


def fingerprint(case: xr.Dataset) -> str:
    """Return a hash of the case's labels and values.

    Fields at their default are left out, so that it stays the same when the schema gains fields.
    """
    digest = hashlib.sha256()
    for dim in sorted((*TABLES, "time")):
        index = labels(case, dim)
        names = index.as_unit("ns").asi8 if isinstance(index, pd.DatetimeIndex) else index
        if len(index):
            digest.update(repr((dim, [str(name) for name in names.tolist()])).encode())
    for name, field in sorted(FIELDS.items()):
        given = positions(case, name) if field.refers == "time" else compact(case, name)
        blank = pd.isna(given) if field.allows_blank else False
        if name in DESCRIPTIVE or np.all((given == field.default) | blank):
            continue
        if field.kind is str:
            digest.update(repr((name, given.tolist())).encode())
            continue
        numbers = np.where(np.isnan(given), -np.inf, given + 0.0)
        for axis in range(numbers.ndim):
            first = numbers.take([0], axis)
            numbers = first if (numbers == first).all() else numbers
        digest.update(repr((name, numbers.shape)).encode() + numbers.astype("<f8").tobytes())
    return digest.hexdigest()[:32]
