"""A user's convex participant: written once as a primal, and dualised here row by row."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable

from chp.errors import InputError, Problem, unknown
from chp.model.algebra import dims_of, total
from chp.model.extensions import ConvexParticipant
from chp.model.participants.base import Account, Participant, Primal, Solved
from chp.model.participants.dualising import dual_of, value_of
from chp.solver.highs import is_feasible


class Custom(Participant):
    kind = "extension"

    def __init__(self, case: xr.Dataset, extension: ConvexParticipant) -> None:
        super().__init__(case)
        self.extension, self.name = extension, extension.name
        self.linopy_model, self.program, self.injection, self.cost = self.own_program
        if self.program.integer.any():
            raise InputError(f"participant '{self.name}' has discrete variables, so it is not convex")

    def primal(self, model: Model) -> Primal:
        injection, cost = self.extension.rule(model, self.case)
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
        return dual_of(self.own_program, self.name, model, worth)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        found = {}
        for name, position in self.program.columns.items():
            values = value_of(self.own_program, self.name, solved, name)
            variable = self.linopy_model.variables[name]
            labels = variable.labels.drop_attrs().transpose(*dims_of(variable))
            found[self.result_name(name)] = labels.copy(data=np.where(position >= 0, values, np.nan))
        return found

    def result_name(self, variable: str) -> str:
        return f"{self.name}_{variable}"

    def may_earn_without_limit(self) -> bool:
        return True

    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        x = self.plan(result)
        return Account([self.name], np.array([(worth * self.injection(x)).sum()]), self.cost(x).reshape(1))

    def problems(self) -> Iterator[Problem]:
        if not is_feasible(self.program, f"the participant '{self.name}'"):
            yield Problem("its constraints cannot all hold", where={"participant": self.name})
