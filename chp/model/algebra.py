"""What the models need beside linopy's operators: products with sparse matrices, and strict alignment."""

import threading
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model, Variable
from linopy.constants import TERM_DIM

Terms = Variable | LinearExpression
# linopy's options are global, and several threads may build models at once. The last to finish resets them.
_OPTIONS_LOCK, _CALLERS_OPTIONS = threading.Lock(), ExitStack()
_BUILDERS: list[int] = []


@contextmanager
def strict() -> Iterator[None]:
    """Build under linopy's strict alignment, and leave the caller's options as they were."""
    with _OPTIONS_LOCK:
        if not _BUILDERS:
            _CALLERS_OPTIONS.enter_context(linopy.options)
            linopy.options(semantics="v1", warn_on_densify=False)
        _BUILDERS.append(threading.get_ident())
    try:
        yield
    finally:
        with _OPTIONS_LOCK:
            _BUILDERS.pop()
            if not _BUILDERS:
                _CALLERS_OPTIONS.close()


def over(values: Any, *axes: pd.Index) -> xr.DataArray:
    """Return the values as a DataArray, broadcast over these axes."""
    return xr.DataArray(np.broadcast_to(values, [len(axis) for axis in axes]), coords=axes)


def sum_of(terms: Sequence[Terms]) -> LinearExpression:
    """Add expressions with the same labels in one step, which is quicker than a chain of `+`."""
    expressions = [term.to_linexpr() if isinstance(term, Variable) else term for term in terms]
    return expressions[0] if len(expressions) == 1 else linopy.merge(expressions, cls=LinearExpression)


def set_objective(model: Model, terms: Sequence[LinearExpression], sense: str, constant: float = 0.0) -> None:
    """Set the objective to the sum of some scalar terms and a constant.

    linopy takes no constant there, so a fixed variable carries it.
    """
    constant += sum(float(term.const) for term in terms)
    carrier = model.add_variables(constant, constant, name="constant")
    matrix, _ = _stacked([*terms, carrier])
    total = sp.csr_array(sp.csr_array(np.ones((1, matrix.shape[0]))) @ matrix)
    model.add_objective(as_expression(model, total, 0.0), sense=sense, overwrite=True)


def membership(group: np.ndarray, groups: int) -> sp.csr_array:
    """Return the (group, member) matrix with a 1 where a member belongs to a group."""
    return sp.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))


def groups(group: np.ndarray, count: int = 0) -> list[np.ndarray]:
    """Return the positions of each group's members, for at least `count` groups."""
    sizes = np.bincount(group, minlength=count)
    return np.split(np.argsort(group, kind="stable"), np.cumsum(sizes))[:-1]


def in_each_step(matrix: Any, steps: int) -> sp.csr_array:
    """Repeat a matrix between members for each step, with both sides flattened from (member, time)."""
    return sp.csr_array(sp.kron(matrix, sp.eye_array(steps), format="csr"))


def dims_of(block: Any) -> list[Hashable]:
    """Return a block's dimensions in the order of flattening: the member, then time, then the rest."""
    dims = block.coord_dims if isinstance(block, LinearExpression) else block.labels.dims
    others = sorted((dim for dim in dims if dim != "time"), key=lambda dim: dim != "generator")
    if "time" in dims:
        others.insert(1, "time")
    return others


def as_matrix(terms: Terms, dims: Sequence[Hashable] | None = None) -> tuple[sp.csr_array, np.ndarray]:
    """Return an expression as a matrix by (entry, variable label), and its constants. Absent terms are 0."""
    dims = dims_of(terms) if dims is None else dims
    const: np.ndarray
    factors: np.ndarray
    labels: np.ndarray
    if isinstance(terms, Variable):
        labels = terms.labels.variable.transpose(*dims).values[..., None]
        factors, const = np.ones(labels.shape), np.zeros(labels.shape[:-1])
    else:
        with strict():
            data = terms.data.variables
        labels, factors = (data[name].transpose(*dims, ...).values for name in ("vars", "coeffs"))
        const = np.nan_to_num(data["const"].transpose(*dims).values)
    labels, factors = (part.reshape(const.size, labels.shape[-1]) for part in (labels, factors))
    present = (labels >= 0) & (factors != 0)
    rows = np.append(0, np.cumsum(present.sum(axis=1)))
    shape = (const.size, int(labels.max(initial=0)) + 1)
    return sp.csr_array((factors[present], labels[present], rows), shape=shape), const


def as_expression(model: Model, matrix: sp.csr_array, const: Any, *axes: pd.Index) -> LinearExpression:
    """Return a matrix and constants as an expression over these axes: the reverse of `as_matrix`."""
    count = np.diff(matrix.indptr)
    present = np.arange(max(count.max(initial=0), 1)) < count[:, None]
    labels, factors = np.full(present.shape, -1), np.zeros(present.shape)
    labels[present], factors[present] = matrix.indices, matrix.data
    dims, shape = [axis.name for axis in axes], [len(axis) for axis in axes]
    data = {
        "vars": ([*dims, TERM_DIM], labels.reshape(*shape, present.shape[1])),
        "coeffs": ([*dims, TERM_DIM], factors.reshape(*shape, present.shape[1])),
        "const": (dims, np.reshape(const, shape).astype(float)),
    }
    return LinearExpression(xr.Dataset(data, dict(zip(dims, axes, strict=True))), model)


def matrix_times(matrix: Any, terms: Terms | Sequence[Terms], *axes: pd.Index) -> LinearExpression:
    """Multiply all the entries of some expressions, flattened in turn, by a sparse matrix."""
    listed = [terms] if isinstance(terms, Terms) else terms
    entries, const = _stacked(listed)
    return as_expression(listed[0].model, sp.csr_array(sp.csr_array(matrix) @ entries), matrix @ const, *axes)


def _stacked(listed: Sequence[Terms]) -> tuple[sp.csr_array, np.ndarray]:
    blocks, consts = zip(*map(as_matrix, listed), strict=True)
    for block in blocks:
        block.resize(block.shape[0], max(other.shape[1] for other in blocks))
    return sp.vstack(blocks, format="csr"), np.concatenate([part.ravel() for part in consts])


def weighted_sum(weight: Any, terms: Terms, plus: float = 0.0) -> LinearExpression:
    """Return `(weight * terms).sum() + plus` for a plain array of weights, without absent or zero terms."""
    matrix, const = as_matrix(terms)
    weight = np.broadcast_to(weight, const.shape).ravel()
    product = sp.csr_array(sp.csr_array(weight[None]) @ matrix)
    return as_expression(terms.model, product, weight[const.ravel() != 0] @ const[const != 0] + plus)


def occurrence(key: np.ndarray) -> np.ndarray:
    """Return, for each entry, how many equal ones come before it."""
    order, count = np.argsort(key, kind="stable"), np.empty(len(key), int)
    count[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    return count
