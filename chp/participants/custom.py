"""A user's convex participant: written once as a primal, and dualised here row by row."""

from collections.abc import Hashable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model, Variable

from chp.errors import InputError, Problem, unknown
from chp.model.algebra import dims_of, total
from chp.model.dualising import dual_of, value_of
from chp.model.extensions import ConvexParticipant
from chp.model.own_names import OwnNames
from chp.model.participant import Account, Participant, Primal, Solved, only_zone
from chp.solver.highs import is_feasible


class Custom(Participant):
    """Its variables are `<name>_<variable>`, in models and in results.

    `axes` has the labels of each dimension of a result so far, and gains this participant's own.
    """

    kind = "extension"

    def __init__(
        self,
        case: xr.Dataset,
        extension: ConvexParticipant,
        axes: dict[Hashable, pd.Index],
        plain_names: bool,
    ) -> None:
        super().__init__(case)
        self.extension, self.name, self._plain_names, self._axes = (
            extension,
            extension.name,
            plain_names,
            axes,
        )
        self.linopy_model, self.program, self.injection, self.cost = self.own_program
        if self.program.integer.any():
            raise InputError(f"participant '{self.name}' has discrete variables, so it is not convex")
        self._labels = {
            name: self._labelled(variable) for name, variable in self.linopy_model.variables.items()
        }

    def _labelled(self, variable: Variable) -> xr.DataArray:
        """A variable's labels. A dimension that has other members elsewhere takes the participant's name."""
        labels = variable.labels.drop_attrs().transpose(*dims_of(variable))
        for dim, own in variable.labels.indexes.items():
            if not own.isin(self._axes.setdefault(dim, own)).all():
                labels = labels.rename({dim: f"{self.name}_{dim}"})
                self._axes.setdefault(f"{self.name}_{dim}", own)
        return labels

    def primal(self, model: Model) -> Primal:
        own: Any = OwnNames(model, self.name, plain=self._plain_names)
        injection, cost = self.extension.rule(own, self.case)
        if not isinstance(injection, Variable | LinearExpression):
            raise InputError(f"participant '{self.name}': the injection must be a linear expression")
        if not isinstance(cost, Variable | LinearExpression | Real):
            raise InputError(f"participant '{self.name}': the cost must be a linear expression or a number")
        injection = 1 * injection
        if "zone" not in injection.coord_dims and (self.extension.zone is not None or len(self.zone) == 1):
            injection = injection.expand_dims(
                zone=[self.zone[0] if self.extension.zone is None else self.extension.zone]
            )
        if set(injection.coord_dims) != {"zone", "time"} or not injection.indexes["time"].equals(self.time):
            raise InputError(
                f"participant '{self.name}': the injection must run over the case's time, and over zone "
                "unless the participant is given one"
            )
        zones = injection.indexes["zone"]
        for zone in zones.difference(self.zone):
            raise unknown(f"zone of participant '{self.name}':", zone, self.zone)
        cost = total(cost) if isinstance(cost, Variable | LinearExpression) else total(injection, 0.0) + cost
        return Primal(self.into_zones(injection, self.zone.get_indexer(zones)), cost)

    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        return dual_of(self.own_program, f"extension {self.name}", model, worth)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        found = {}
        for name, position in self.program.columns.items():
            values = value_of(self.own_program, f"extension {self.name}", solved, name)
            own = self._labels[name].copy(data=np.where(position >= 0, values, np.nan))
            found[name] = own.reindex({dim: self._axes[dim] for dim in own.indexes})
        return found

    def plan(self, result: xr.Dataset) -> np.ndarray:
        own = {name: result[name].sel(dict(labels.indexes)) for name, labels in self._labels.items()}
        x = np.zeros(len(self.program.cost))
        for name, column in self.program.columns.items():
            x[column[column >= 0]] = own[name].transpose(*self._labels[name].dims).values[column >= 0]
        return x

    def may_earn_without_limit(self) -> bool:
        return True

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        x = self.plan(result)
        terms = np.diff(self.injection.matrix.indptr).reshape(worth.shape) + np.abs(self.injection.const)
        zone = only_zone(sp.csr_array(terms.sum(axis=1)[None]))
        return Account(
            [self.name], np.array([(worth * self.injection(x)).sum()]), self.cost(x).reshape(1), zone
        )

    def problems(self) -> Iterator[Problem]:
        if not is_feasible(self.program, f"the participant '{self.name}'"):
            yield Problem("its constraints cannot all hold", where={"participant": self.name})
