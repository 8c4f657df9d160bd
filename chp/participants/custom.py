"""A user's participant: its rule as a primal, its members, and its variables in results."""

from collections.abc import Iterator, Mapping
from inspect import Parameter, signature
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import reserves
from chp.errors import InputError, Problem, unknown
from chp.model import extensions
from chp.model.abilities import CLOSE
from chp.model.algebra import Terms, as_expression, as_matrix, dims_of, membership, over
from chp.model.extensions import ConvexParticipant, Offer, UsersParticipant, blaming, title
from chp.model.own_names import OwnNames
from chp.model.participant import Accounts, BaseParticipant, Primal, Solved
from chp.model.priced_rows import ENERGY, products_of, reserve_product
from chp.model.reserved_names import require_free
from chp.model.result_axes import ResultAxes, values_on
from chp.solver.highs import is_feasible
from chp.solver.program import Program


class Custom(BaseParticipant):
    """Its variables are `<name>_<variable>`, in models and in results. `variable_axes` has their own axes."""

    kind = "extension"

    def __init__(self, case: xr.Dataset, extension: UsersParticipant, axes: ResultAxes, plain: bool) -> None:
        super().__init__(case)
        self.extension, self.name, self.result_axes, self._plain = extension, extension.name, axes, False
        self._keywords = {f"reserve_{name}": reserve_product(name) for name in reserves.names(case)}
        with blaming(title(extension)):
            self._read_variables()
            self._find_members()
        self._plain = plain

    def primal(self, model: Model) -> Primal:
        offer = self._offer(model)
        terms = {ENERGY: self._by_zone("the injection", offer.injection)}
        terms |= {
            self._keywords[word]: self._by_zone(word, reserve) for word, reserve in offer.reserves.items()
        }
        self._returned = offer  # only its constants are used later, which are the same in every model
        cost = offer.cost if isinstance(offer.cost, Terms) else LinearExpression(offer.cost, model)
        return Primal(dict(terms), cost.sum())

    def _offer(self, model: Model) -> Offer:
        """Run the rule, and check the form of what it returns."""
        rule_model: Any = OwnNames(model, self.name, plain=self._plain)
        arguments = (rule_model, self.case, None) if takes_state(self.extension) else (rule_model, self.case)
        offer = self.extension.rule(*arguments)
        if isinstance(offer, tuple | list) and len(offer) == 2:
            offer = Offer(*offer)
        if not isinstance(offer, Offer):
            raise InputError(f"its rule must return (injection, cost) or an Offer, not {offer!r:.60}")
        if unknown_words := list(offer.reserves.keys() - self._keywords.keys()):
            raise unknown("keyword of Offer:", unknown_words[0], self._keywords)
        if not isinstance(offer.cost, Terms | Real | xr.DataArray):
            raise InputError("the cost must be a linear expression or a number")
        refuses_absent = isinstance(self.extension, extensions.Participant)
        for terms in (offer.injection, offer.cost, *offer.reserves.values()):
            if refuses_absent and isinstance(terms, LinearExpression) and terms.const.isnull().any():
                raise InputError(
                    "what it returns is absent in some entries, which would drop their other terms too; "
                    "put .fillna(0) after each shifted or masked term"
                )
        if len(model.objective.expression.vars.values.ravel()):
            raise InputError("its rule must return its cost, and not set an objective")
        return offer

    def _by_zone(self, what: str, sold: Any) -> LinearExpression:
        """Sum what it sells of a product over all but zone and time."""

        if not isinstance(sold, Terms):
            raise InputError(f"{what} must be a linear expression")
        if not self.time.equals(sold.indexes.get("time")):
            raise InputError(f"{what} must run over the case's time, so use coords=[case.indexes['time']]")
        matrix, const = as_matrix(sold)
        summing = membership(self._cells(sold), len(self.zone) * len(self.time))
        return as_expression(
            sold.model, sp.csr_array(summing @ matrix), summing @ const.ravel(), self.zone, self.time
        )

    def _cells(self, sold: Terms) -> np.ndarray:
        """Return, for each entry of an expression, its position in (zone, time) flattened."""
        like = over(0, *(sold.indexes[dim] for dim in dims_of(sold)))
        zone: Any = like["zone"] if "zone" in like.dims else self.extension.zone
        if isinstance(zone, Mapping | pd.Series):
            zone = self._zone_by_member(pd.Series(zone), like)
        if zone is None and len(self.zone) > 1:
            raise InputError("it needs a zone, or an injection over zone and time, in a case with several")
        zone = xr.DataArray(self.zone[0] if zone is None else zone)
        at = zone.copy(data=self.zone.get_indexer(zone.values.ravel()).reshape(zone.shape))
        if len(missing := zone.values[at.values < 0]):
            raise unknown("zone", missing[0], self.zone)
        cell = like + at.reset_coords(drop=True) * len(self.time) + over(np.arange(len(self.time)), self.time)
        return cell.reindex_like(like).transpose(*like.dims).values.astype(int).ravel()

    @staticmethod
    def _zone_by_member(zone: pd.Series, like: xr.DataArray) -> xr.DataArray:
        for dim, labels in like.indexes.items():
            if dim != "time" and labels.isin(zone.index).all():
                return xr.DataArray(zone[labels].to_numpy(), {dim: labels}, dim)
        raise InputError("its zones by member must cover all labels of one dimension of what it sells")

    def _read_variables(self) -> None:
        model, program = self.standalone.model, self.standalone.program
        if not len(program.cost):
            raise InputError("its rule adds no variables; write a fixed injection as exogenous_supply")
        numbers = [
            program.matrix.data,
            *(affine.matrix.data for affine in (*self.standalone.terms.values(), self.standalone.cost)),
        ]
        if not all(np.isfinite(data).all() for data in numbers):
            raise InputError("its coefficients must be finite numbers")
        require_free(program.columns)
        self.variable_axes = {
            name: tuple(variable.labels.get_index(dim).rename(dim) for dim in dims_of(variable))
            for name, variable in model.variables.items()
        }
        self._axes = {
            name: self.result_axes.claim(self.name, axes) for name, axes in self.variable_axes.items()
        }
        self.exposed = tuple(program.columns)
        self.choices = tuple(
            name for name, at in program.columns.items() if program.integer[at[at >= 0]].any()
        )
        self.fixable, self.is_convex = self.choices, not self.choices
        if self.choices and isinstance(self.extension, ConvexParticipant):
            raise InputError("it has discrete variables, so it is not convex; make it a Participant")

    def _find_members(self) -> None:
        """Find the members: the labels of a dimension that all variables have, and that no row spans."""
        self.members, self.names, matrix = pd.Index([self.name]), [self.name], self.standalone.program.matrix
        first_in_row = matrix.indices[matrix.indptr[:-1].repeat(np.diff(matrix.indptr))]
        first, *others = self.variable_axes.values()
        shared = [axis for axis in first if all(any(map(axis.identical, axes)) for axes in others)]
        if not isinstance(self.extension, extensions.Participant):
            return
        for axis in shared:
            if axis.name == "time":
                continue
            member = self.columns_along(axis)
            if (member[matrix.indices] == member[first_in_row]).all():
                self.members, self.names = axis, [f"{self.name} {label}" for label in axis]
                return

    def axes_of(self, name: str) -> list[pd.Index]:
        return list(self._axes[name])

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        variables = {
            name: self.result_axes.lay_out(np.where(at >= 0, solved.quantity(name), np.nan), self._axes[name])
            for name, at in self.standalone.program.columns.items()
        }
        injection = self.standalone.terms[ENERGY](self.plan(xr.Dataset(variables)))
        return {f"{self.name}_injection": over(injection, self.zone, self.time)} | variables

    def accounts(self, result: xr.Dataset) -> Accounts:
        return self._with_own_constants(super().accounts(result))

    def _with_own_constants(self, accounts: Accounts) -> Accounts:
        """Move a constant injection or cost that has the members' dimension from the first member to each."""
        dim, offer, count = self.members.name, self._returned, len(self.members)
        from_first = membership(np.arange(count), count) - membership(np.zeros(count, int), count)
        quantities, cost = dict(accounts.quantities), accounts.cost
        if isinstance(offer.injection, LinearExpression) and dim in offer.injection.coord_dims:
            dims = dims_of(offer.injection)
            const = as_matrix(offer.injection)[1]
            places = np.indices(const.shape)[dims.index(dim)].ravel(), self._cells(offer.injection)
            constant_injection = sp.csr_array((const.ravel(), places), quantities[ENERGY].shape)
            quantities[ENERGY] = sp.csr_array(quantities[ENERGY] + from_first @ constant_injection)
        fixed = offer.cost.const if isinstance(offer.cost, LinearExpression) else offer.cost
        if isinstance(fixed, xr.DataArray) and dim in fixed.dims:
            by_member = fixed.sel({dim: self.members}).transpose(dim, ...).fillna(0).values
            cost = cost + from_first @ by_member.reshape(count, -1).sum(axis=1)
        return accounts._replace(quantities=quantities, cost=cost)

    def supplying_at_most(self, program: Program, schedule: xr.Dataset, slack: float) -> Program:
        """Hold each integer variable between 0 and its scheduled value, and cap each member's sales."""
        alone, x = self.standalone.program, self.plan(schedule)
        columns = np.zeros(len(x), int)
        for name, at in alone.columns.items():
            columns[at[at >= 0]] = program.columns[name][at >= 0]
        chosen = x[alone.integer].round()
        lower = np.maximum(alone.lower[alone.integer], chosen.clip(max=0))
        program = program.with_bounds(columns[alone.integer], lower, np.maximum(chosen, lower))
        for member in range(len(self.members)):
            for product in products_of(self.case):
                if product in self.standalone.terms:
                    sold = sp.csr_array(
                        self.standalone.terms[product].matrix * (self.member_of_column == member)
                    )
                    sold.eliminate_zeros()
                    sold = sold[np.diff(sold.indptr) > 0]
                    rows = sp.csr_array(sold @ membership(columns, len(program.cost)).T)
                    program = program.with_rows(
                        rows, np.full(rows.shape[0], -np.inf), (sold @ x).clip(0) + slack
                    )
        return program

    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        """Yield the members whose mixed plans differ in what they inject in this step."""
        if f"{self.name}_plan" not in result.dims:
            return
        cells = self.standalone.terms[ENERGY].matrix[np.arange(len(self.zone)) * len(self.time) + step]
        x = self.mixed_plans(result)[0]
        by_member = membership(self.member_of_column, len(self.members))
        differs = sp.csr_array(sum(abs((by_member * (plan - x[0])) @ cells.T) for plan in x[1:])) > CLOSE
        yield from ((self.names[member], zone) for member, zone in zip(*differs.nonzero(), strict=True))

    def state(self, schedule: xr.Dataset, step: int) -> xr.Dataset:
        """Return its variables in one step of a schedule, under the names and labels that its rule gave."""
        variables = {
            name.removeprefix(f"{self.name}_"): over(values_on(schedule[name], self._axes[name]), *axes)
            for name, axes in self.variable_axes.items()
        }
        return xr.Dataset(variables).reindex(time=self.time).isel(time=step, drop=True)

    def problems(self) -> Iterator[Problem]:
        by_member = self.standalone.program.split(self.member_of_column)
        for name, (_, program) in zip(self.names, by_member, strict=False):
            if not is_feasible(program, f"the participant '{name}'"):
                yield Problem("its constraints cannot all hold", where={"participant": name})


def takes_state(extension: UsersParticipant) -> bool:
    """Whether a `Participant`'s rule has a third argument, with no default or None, for the step before."""
    if not isinstance(extension, extensions.Participant):
        return False
    positional = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [
        parameter
        for parameter in signature(extension.rule).parameters.values()
        if parameter.kind in positional
    ]
    return len(parameters) > 2 and (parameters[2].default is Parameter.empty or parameters[2].default is None)
