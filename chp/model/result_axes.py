"""The labels along each dimension of a market's results, to which extensions add their own."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.model.algebra import over


class ResultAxes:
    """A result's one set of labels for each dimension, even if two extensions label it differently."""

    def __init__(self, case: xr.Dataset) -> None:
        self._labels: dict[Hashable, pd.Index] = dict(case.indexes)

    def claim(self, owner: str, axes: Sequence[pd.Index]) -> tuple[pd.Index, ...]:
        """Register an extension's axes, and return them as a result has them.

        An axis with labels that its dimension does not already have is renamed `<owner>_<dimension>`.
        """
        named = []
        for given in axes:
            # A file cannot hold Python's dates, which is what grouping by "time.date" gives.
            axis = pd.DatetimeIndex(given) if given.inferred_type == "date" else given
            if not axis.isin(self._labels.setdefault(axis.name, axis)).all():
                axis = axis.rename(f"{owner}_{axis.name}")
                self._labels.setdefault(axis.name, axis)
            named.append(axis)
        return tuple(named)

    def lay_out(self, values: Any, axes: Sequence[pd.Index], blank: float = np.nan) -> xr.DataArray:
        """Label an array over axes that were claimed. Any other member of those dimensions gets a `blank`."""
        whole = {
            axis.name: self._labels[axis.name] for axis in axes if not axis.equals(self._labels[axis.name])
        }
        return over(values, *axes).reindex(whole, fill_value=blank)


def values_on(data: xr.DataArray, axes: Sequence[pd.Index]) -> np.ndarray:
    """Return a result variable's values on these axes: the reverse of `ResultAxes.lay_out`."""
    return data.sel({axis.name: axis for axis in axes}).transpose(..., *(axis.name for axis in axes)).values
