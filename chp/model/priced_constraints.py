"""Turn a user's `PricedConstraint` into priced rows.

Its rule runs on stand-ins for the market's variables, in a model of their own. The rows are read there as
matrices, which then serve the commitment model, the master, the oracle and the settlement alike.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import Constraint, LinearExpression, Model, Variable

from chp.case import arrays
from chp.case.schema import TABLES
from chp.errors import InputError, did_you_mean, unknown
from chp.model.algebra import as_matrix, dims_of, over, strict
from chp.model.extensions import PricedConstraint, blaming, title
from chp.model.generator_terms import SWITCHES, reserve_quantities
from chp.model.participant import BaseParticipant
from chp.model.priced_rows import PricedRows, Quantities
from chp.model.reserved_names import require_free
from chp.model.result_axes import ResultAxes
from chp.participants.custom import Custom


class _Members:
    """The variables of one table or participant, as attributes. Each is made when it is first used."""

    def __init__(self, model: Model, owner: str, prefix: str, axes: dict[str, Sequence[pd.Index]]) -> None:
        self._model, self._owner, self._axes = model, owner, axes
        self._names = {name.removeprefix(prefix): name for name in axes}

    def __getitem__(self, word: str) -> Variable:
        if word not in self._names:
            raise unknown(f"variable of {self._owner}:", word, self._names)
        if (name := self._names[word]) not in self._model.variables:
            self._model.add_variables(coords=list(self._axes[name]), name=name)
        return self._model.variables[name]

    def __getattr__(self, word: str) -> Variable:
        if word.startswith("_"):
            raise AttributeError(word)
        return self[word]

    def __dir__(self) -> list[str]:
        return list(self._names)


class MarketVariables:
    """What a `PricedConstraint`'s rule is given: the `case`, its `time`, and everyone's variables."""

    def __init__(self, model: Model, case: xr.Dataset, participants: Sequence[BaseParticipant]) -> None:
        self.case, self.time = case, arrays.labels(case, "time")
        self._tables: dict[str, _Members] = {}
        self._own: dict[str, _Members] = {}
        if case.sizes.get("generator"):
            axes = dict.fromkeys(
                ("power", *reserve_quantities(case), *SWITCHES), (case.indexes["generator"], self.time)
            )
            self._tables["generators"] = _Members(model, "generators", "", dict(axes))
        for participant in participants:
            if isinstance(participant, Custom):
                name, variable_axes = participant.name, participant.variable_axes
                self._own[name] = _Members(model, f"'{name}'", f"{name}_", dict(variable_axes))
            elif participant.exposed:
                table = TABLES[participant.table]
                exposed = {variable: participant.axes_of(variable) for variable in participant.exposed}
                self._tables[table] = _Members(model, table, f"{participant.table}_", dict(exposed))

    def __getitem__(self, name: str) -> _Members:
        if name not in self._own:
            raise InputError(f"no participant is named '{name}'{did_you_mean(name, self._own)}")
        return self._own[name]

    def __getattr__(self, table: str) -> _Members:
        if table.startswith("_"):
            raise AttributeError(table)
        if table not in self._tables:
            has = ", ".join(self._tables) or "none"
            raise InputError(f"this market has no {table}{did_you_mean(table, self._tables)}; it has {has}")
        return self._tables[table]

    def __dir__(self) -> list[str]:
        return ["case", "time", *self._tables]


def rows_of_constraint(
    constraint: PricedConstraint,
    case: xr.Dataset,
    participants: Sequence[BaseParticipant],
    result_axes: ResultAxes,
    plain: bool,
) -> PricedRows:
    with strict(), blaming(title(constraint)):
        require_free([f"{constraint.name}_price", f"{constraint.name}_violation"])
        model = Model()
        row = constraint.rule(MarketVariables(model, case, participants))
        if not isinstance(row, Constraint) or not isinstance(row.lhs, LinearExpression):
            example = "market.generators.power.sum() <= 100"
            raise InputError(
                f"its rule must return one linear constraint, such as {example}, not {row!r:.60}"
            )
        if row.model is not model:
            raise InputError("its rule must use the variables of the market that it is given")
        dims = dims_of(row.lhs)
        axes = [row.rhs.get_index(dim).rename(dim) for dim in dims]
        side, sign = (data.broadcast_like(row.rhs).transpose(*dims).values for data in (row.rhs, row.sign))
        # A row that is masked, or that has no finite side, stays as 0 >= 0 with a price of 0.
        holds = np.isfinite(side)
        direction = np.where(sign == "<=", -1.0, 1.0) * holds
        by_label = sp.csr_array(as_matrix(row.lhs, dims)[0] * direction.reshape(-1, 1))
        terms = _by_quantity(model, by_label)
        return PricedRows(
            name=constraint.name,
            axes=result_axes.claim(constraint.name, axes),
            terms=terms,
            side=np.where(holds, side, 0.0) * direction,
            hours=np.broadcast_to(_hours(case, axes), side.shape),
            penalty=np.where(holds, _penalty(constraint.penalty, axes), 0.0),
            is_equation=np.asarray(sign == "="),
            megawatts=1.0 if plain else _megawatts(terms, case, participants),
            shortfall="" if constraint.penalty is None else f"{constraint.name}_violation",
        )


def _by_quantity(model: Model, by_label: sp.csr_array) -> Quantities:
    """Split the rows' coefficients by the variable that they are on."""
    if not np.isfinite(by_label.data).all():
        raise InputError("its coefficients must be finite numbers")
    by_label.eliminate_zeros()
    by_label.resize(by_label.shape[0], max(by_label.shape[1], model.nvars))
    terms = {name: by_label[:, variable.labels.values.ravel()] for name, variable in model.variables.items()}
    return {name: matrix for name, matrix in terms.items() if matrix.nnz}


def _hours(case: xr.Dataset, axes: Sequence[pd.Index]) -> np.ndarray | float:
    """Return the hours that each row's price is for: its step's if it runs over time, or else 1."""
    time = next((axis for axis in axes if axis.name == "time"), None)
    if time is None:
        return 1.0
    if (steps := arrays.labels(case, "time").get_indexer(time)).min(initial=0) < 0:
        raise InputError("its time labels must be the case's")
    return arrays.hours(case)[steps].reshape([-1 if axis is time else 1 for axis in axes])


def _penalty(penalty: Any, axes: Sequence[pd.Index]) -> np.ndarray | float:
    if penalty is None:
        return np.inf
    if isinstance(penalty, xr.DataArray):
        labels = {axis.name: axis for axis in axes if axis.name in penalty.indexes}
        penalty = penalty.sel(labels).broadcast_like(over(0, *axes)).transpose(*(axis.name for axis in axes))
    values = np.broadcast_to(np.asarray(penalty, float), [len(axis) for axis in axes])
    if not (values >= 0).all():
        raise InputError(f"its penalty must be 0 or more (currency for each unit), not {values.min():g}")
    return values


def _megawatts(terms: Quantities, case: xr.Dataset, participants: Sequence[BaseParticipant]) -> float:
    """Estimate the MW in one unit of the rows, as a power of 2. A switch counts as its unit's size."""
    sizes = np.abs(arrays.values(case, "power_max")).ravel()
    typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    choices = [name for participant in participants for name in participant.choices]
    ratios = [np.zeros(0)]
    for name, matrix in terms.items():
        if name in SWITCHES:
            ratios.append(sizes[matrix.indices] / np.abs(matrix.data))
        else:
            ratios.append((typical if name in choices else 1.0) / np.abs(matrix.data))
    known = np.concatenate(ratios)
    return float(2.0 ** np.round(np.log2(np.median(known[known > 0])))) if known.any() else 1.0
