"""Build linopy expressions from whole arrays.

Each of linopy's operators aligns its operands through xarray, at several milliseconds however small they
are, and a model has hundreds. These functions work on the arrays beneath instead: `labels` of variables,
with -1 for none, and their `coeffs`, both with the terms of a sum on the last axis. The other axes are
the member (such as the generator), time, and then any others.
"""

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import Constraint, LinearExpression, Model, Variable

Terms = Variable | LinearExpression

# linopy's options are global, and dask may build several models at once.
_OPTIONS = threading.RLock()
# What an expression consists of in the versions of linopy in which its constructor may be passed by.
_KNOWN_STATE = {"_data", "_model", "_csr"}
_KNOWN_ROWS = linopy.__version__.startswith("0.10.")
_STATE = {name for each in LinearExpression.__mro__ for name in vars(each).get("__slots__", ())}


@contextmanager
def strict() -> Iterator[None]:
    """Build under linopy's strict alignment, and leave the caller's options as they were."""
    with _OPTIONS, linopy.options:
        linopy.options(semantics="v1")
        yield


def over(values: Any, *axes: pd.Index) -> xr.DataArray:
    """Label an array."""
    return xr.DataArray(np.broadcast_to(values, [len(axis) for axis in axes]), coords=axes)


def expression(
    model: Model, labels: np.ndarray, coeffs: Any, *axes: pd.Index, const: Any = 0.0
) -> LinearExpression:
    """The sum over the last axis of `coeffs` times the variables with these labels (-1 for none)."""
    dims = [str(axis.name) for axis in axes]
    coeffs = np.where(labels >= 0, coeffs, 0.0)
    data = {
        "vars": ([*dims, "_term"], np.where(coeffs != 0, labels, -1)),
        "coeffs": ([*dims, "_term"], coeffs),
        "const": (dims, np.broadcast_to(const, labels.shape[:-1]).astype(float)),
    }
    return _as_it_is(xr.Dataset(data, dict(zip(dims, axes, strict=True)), {"name": None}), model)


def _as_it_is(data: xr.Dataset, model: Model) -> LinearExpression:
    """linopy's constructor would align these arrays twice more, which is most of a small model's time."""
    if _STATE != _KNOWN_STATE:
        return LinearExpression(data, model)
    made = LinearExpression.__new__(LinearExpression)
    made._data, made._model, made._csr = data, model, None
    return made


def add_rows(model: Model, name: str, terms: Terms, sign: str, where: Any = None) -> None:
    """Add the rows `terms` <= 0, >= 0 or = 0, by `sign`, in the places `where` an array is true."""
    (labels, coeffs, const), axes = parts(terms), axes_of(terms)
    dims = [str(axis.name) for axis in axes]
    data = {
        "coeffs": ([*dims, "_term"], coeffs),
        "vars": ([*dims, "_term"], labels),
        "sign": (dims, np.full(const.shape, sign)),
        "rhs": (dims, 0 - const),
        "scaling": (dims, np.ones(const.shape)),
    }
    coords = dict(zip(dims, axes, strict=True))
    if _STATE != _KNOWN_STATE or not _KNOWN_ROWS or not np.isfinite(const).all() or name in model.constraints:
        rows = Constraint(xr.Dataset(data, coords), model, skip_broadcast=True)
        model.add_constraints(rows, name=name, mask=None if where is None else over(where, *axes))
        return
    # What `add_constraints` does, without aligning these arrays five more times.
    first, model._cCounter = model._cCounter, model._cCounter + const.size
    numbers = model._allocate_labels(first, model._cCounter).reshape(const.shape)
    data["labels"] = (dims, numbers if where is None else np.where(where, numbers, -1))
    numbered = xr.Dataset(data, coords, {"label_range": (first, model._cCounter), "name": name})
    model.constraints.add(Constraint(numbered, model, name=name, skip_broadcast=True))


def sum_last(terms: Terms, weight: Any = 1.0) -> LinearExpression:
    """The weighted sum over the last dimension."""
    labels, coeffs, const = parts(terms)
    shape, coeffs = (*const.shape[:-1], -1), coeffs * np.asarray(weight)[..., None]
    axes, const = axes_of(terms)[:-1], (const * weight).sum(axis=-1)
    return expression(terms.model, labels.reshape(shape), coeffs.reshape(shape), *axes, const=const)


def dims_of(terms: Any) -> list[Hashable]:
    """The order that arrays have here, which arithmetic may shuffle: the member, time, the rest."""
    dims = terms.coord_dims if isinstance(terms, LinearExpression) else terms.data.variables["labels"].dims
    others = sorted((dim for dim in dims if dim != "time"), key=lambda dim: dim != "generator")
    return others[:1] + (["time"] if "time" in dims else []) + others[1:]


def axes_of(terms: Terms) -> list[pd.Index]:
    indexes = terms.data.xindexes
    return [indexes[dim].to_pandas_index() for dim in dims_of(terms)]


def labels_of(block: Any) -> np.ndarray:
    """The labels of a variable or a constraint."""
    return block.data.variables["labels"].transpose(*dims_of(block)).values


def parts(terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Labels and coefficients (terms on the last axis) and constants. What is masked counts as 0."""
    if isinstance(terms, Variable):
        labels = labels_of(terms)[..., None]
        return labels, (labels >= 0).astype(float), np.zeros(labels.shape[:-1])
    data, dims = terms.data.variables, dims_of(terms)
    labels, coeffs = (data[name].transpose(*dims, "_term").values for name in ("vars", "coeffs"))
    const = data["const"].transpose(*dims).values
    return labels, np.where(labels >= 0, coeffs, 0.0), np.where(np.isnan(const), 0.0, const)


def product(matrix: Any, terms: Terms, onto: pd.Index) -> LinearExpression:
    """A sparse matrix times an expression, whose first dimension gives way to `onto`."""
    matrix = sp.csr_array(matrix)
    count = np.diff(matrix.indptr)
    filled = np.arange(max(count.max(initial=0), 1)) < count[:, None]
    member, factor = np.zeros(filled.shape, int), np.zeros(filled.shape)
    member[filled], factor[filled] = matrix.indices, matrix.data
    labels, coeffs, const = parts(terms)
    factor = factor.reshape(*factor.shape, *[1] * (labels.ndim - 1))
    shape = (len(onto), *labels.shape[1:-1], -1)
    return expression(
        terms.model,
        np.moveaxis(labels[member], 1, -1).reshape(shape),
        np.moveaxis(coeffs[member] * factor, 1, -1).reshape(shape),
        onto,
        *axes_of(terms)[1:],
        const=(const[member] * factor[..., 0]).sum(axis=1),
    )


def flat_product(matrix: Any, terms: Terms, *axes: pd.Index) -> LinearExpression:
    """A sparse matrix times all the entries of an expression, laid out over these axes."""
    labels, coeffs, const = parts(terms)
    entry, row = pd.RangeIndex(const.size, name="entry"), pd.RangeIndex(matrix.shape[0], name="row")
    flat = expression(
        terms.model,
        labels.reshape(len(entry), -1),
        coeffs.reshape(len(entry), -1),
        entry,
        const=const.ravel(),
    )
    labels, coeffs, const = parts(product(matrix, flat, row))
    shape = [len(axis) for axis in axes]
    return expression(
        terms.model, labels.reshape(*shape, -1), coeffs.reshape(*shape, -1), *axes, const=const.reshape(shape)
    )


def stepwise_product(factors: np.ndarray, variable: Variable, onto: pd.Index) -> LinearExpression:
    """The sum over j of factors[i, j, t] * variable[j, t]: a matrix that changes from step to step."""
    labels = np.broadcast_to(labels_of(variable), factors.shape)
    return expression(
        variable.model, labels.transpose(0, 2, 1), factors.transpose(0, 2, 1), onto, variable.indexes["time"]
    )


def membership(group: np.ndarray, groups: int) -> sp.csr_array:
    """The (group, member) matrix with a 1 where a member belongs."""
    return sp.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))


def groups(group: np.ndarray, count: int = 0) -> list[np.ndarray]:
    """The members of each group, of which there are at least `count`."""
    sizes = np.bincount(group, minlength=count)
    return np.split(np.argsort(group, kind="stable"), np.cumsum(sizes))[:-1]


def total(terms: Terms, weight: Any = 1.0) -> LinearExpression:
    """The weighted sum of everything, as one scalar expression."""
    labels, coeffs, const = parts(terms)
    weight = np.broadcast_to(weight, const.shape)
    coeffs = coeffs * np.where(labels >= 0, weight[..., None], 0.0)
    keep = coeffs != 0
    constant = (const[const != 0] * weight[const != 0]).sum()
    return expression(terms.model, labels[keep], coeffs[keep], const=constant)


def add_up(*terms: Terms | tuple[Any, Terms], const: Any = 0.0) -> LinearExpression:
    """The sum of terms over the same labels, each alone or as (factor, term). What is masked counts as 0.

    It is one step where linopy's operators take one each, at several milliseconds however small.
    """
    pairs = [each if isinstance(each, tuple) else (1.0, each) for each in terms]
    labels, coeffs = [], []
    for factor, each in pairs:
        (own_labels, own_coeffs, own_const), factor = parts(each), np.asarray(factor)
        labels.append(own_labels)
        coeffs.append(own_coeffs * factor[..., None])
        const = const + own_const * factor
    first = pairs[0][1]
    return expression(
        first.model, np.concatenate(labels, -1), np.concatenate(coeffs, -1), *axes_of(first), const=const
    )


def shifted(terms: Terms, steps: int, edge: Any = 0.0, *, wrap: bool = False) -> LinearExpression:
    """A (member, time) expression one step earlier (1) or later (-1); `edge` outside, unless it wraps."""
    labels, coeffs, const = (np.roll(part, steps, axis=1) for part in parts(terms))
    if not wrap:
        outside = 0 if steps > 0 else -1
        labels[:, outside], const[:, outside] = -1, edge
    return expression(terms.model, labels, coeffs, *axes_of(terms), const=const)


def lagged_sum(
    variable: Variable, lags: np.ndarray, weight: np.ndarray, *extra: pd.Index
) -> LinearExpression:
    """The sum over i of weight[g, t, ..., i] * variable[g, t - lags[i]], within the horizon."""
    own = variable.labels.values
    step = np.arange(own.shape[1])[:, None] - lags
    labels = np.where((step >= 0) & (step < own.shape[1]), own[:, step.clip(0, own.shape[1] - 1)], -1)
    labels = labels.reshape(*own.shape, *[1] * len(extra), len(lags))
    labels = np.broadcast_to(labels, (*own.shape, *map(len, extra), len(lags)))
    return expression(variable.model, labels, weight, *axes_of(variable), *extra)


def window_sum(variable: Variable, first: Any, last: Any, *extra: pd.Index) -> LinearExpression:
    """The sum of variable[g, t - i] for i from first[g, ...] to last[g, ...]. A negative i looks ahead."""
    first, last = (np.asarray(end)[:, None, ..., None] for end in np.broadcast_arrays(first, last))
    steps = variable.labels.shape[1]
    lags = np.arange(max(first.min(), 1 - steps), min(last.max(), steps - 1) + 1)
    return lagged_sum(variable, lags, (lags >= first) & (lags <= last), *extra)


def set_objective(model: Model, objective: LinearExpression, sense: str) -> None:
    """linopy takes no constant in an objective, so a fixed variable carries it."""
    constant = float(objective.const)
    carrier = model.add_variables(constant, constant, name="constant")
    model.add_objective(add_up(objective, carrier, const=-constant), sense=sense, overwrite=True)
