"""The sums that linopy lacks, such as one over a window of time that differs by unit."""

import linopy
import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable
from linopy.constants import TERM_DIM

from chp.model.algebra import Terms


def linear(terms: Terms) -> LinearExpression:
    """Return a variable or an expression as an expression in which absent cells count as 0."""
    if isinstance(terms, Variable):
        return _sum_of(terms.model, terms.labels.expand_dims(TERM_DIM, -1), 1.0)
    return terms.fillna(0) if terms.const.isnull().any() else terms


def plus(*summands: Terms) -> LinearExpression:
    """Add expressions over the same labels in one step, and spend no time on those that are empty."""
    expressions = [linear(summand) for summand in summands]
    kept = [summand for summand in expressions if summand.nterm or summand.const.any()] or expressions[:1]
    return kept[0] if len(kept) == 1 else linopy.merge(kept, cls=LinearExpression)


def lagged_sum(variable: Variable, weight: xr.DataArray) -> LinearExpression:
    """Return the sum over `lag` of weight[lag] * variable[t - lag], within the horizon."""
    labels, steps = variable.labels, variable.sizes["time"]
    step = xr.DataArray(np.arange(steps), [labels.indexes["time"]]) - weight.lag
    lagged = labels.drop_vars("time").isel(time=step.clip(0, steps - 1))
    lagged = lagged.where((step >= 0) & (step < steps) & (weight != 0), -1)
    lagged, weight = (array.drop_vars("lag").rename(lag=TERM_DIM) for array in (lagged, weight))
    return _sum_of(variable.model, lagged, weight)


def window_sum(variable: Variable, first: xr.DataArray | int, last: xr.DataArray | int) -> LinearExpression:
    """Return the sum of variable[t - lag] for lags from `first` to `last`. A negative lag looks ahead."""
    steps = variable.sizes["time"]
    lags = np.arange(max(int(np.min(first)), 1 - steps), min(int(np.max(last)), steps - 1) + 1)
    lag = xr.DataArray(lags, {"lag": lags})
    return lagged_sum(variable, (first <= lag) & (last >= lag))


def _sum_of(model: Model, labels: xr.DataArray, weight: xr.DataArray | float) -> LinearExpression:
    total = LinearExpression(xr.Dataset({"vars": labels, "coeffs": (labels >= 0) * (weight * 1.0)}), model)
    if model.sparse and "time" in labels.dims and labels.indexes["time"].is_monotonic_increasing:
        # Grouping each step by itself makes the expression sparse, which halves the time to build the rows.
        return total.groupby(labels.indexes["time"].to_series()).sum()
    return total
