"""Add the users' `UnitConstraint`s to a model of units, with the costs that their rules return."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from linopy import Constraint, LinearExpression, Model, QuadraticExpression, Variable

from chp.errors import InputError
from chp.model.algebra import add_up, expression, flat_product, parts
from chp.model.formulation.unit_model import UnitTerms
from chp.model.market import Market
from chp.model.own_names import OwnNames


def add_unit_constraints(
    model: Model, market: Market, terms: UnitTerms, names: pd.Index
) -> LinearExpression | None:
    """Run the rules that name these units. Return their costs by (generator, time), if they have any."""
    costs = []
    for number, constraint in enumerate(market.constraints, 1):
        generators = list(constraint.generators)
        if generators[0] not in names:
            continue
        own: Any = OwnNames(model, f"unit_constraint_{number}", plain=market.plain_names)
        for returned in _items(constraint.rule(own, terms.variables(generators))):
            if isinstance(returned, QuadraticExpression):
                raise InputError(f"the cost of the UnitConstraint on '{generators[0]}' must be linear")
            if isinstance(returned, Constraint) and not returned.is_assigned:
                own.add_constraints(returned)
            elif isinstance(returned, Variable | LinearExpression | Real) and not isinstance(returned, bool):
                costs.append(
                    _by_unit_and_step(model, returned, names, market.time, names.get_loc(generators[0]))
                )
    return add_up(*costs) if costs else None


def _items(returned: Any) -> Iterator[Any]:
    yield from returned if isinstance(returned, tuple | list) else [returned]


def _by_unit_and_step(
    model: Model, cost: Any, names: pd.Index, time: pd.Index, first: int
) -> LinearExpression:
    """Book each term to its variable's generator and step, so that a sum does not tie the units together.

    What has no generator goes to the `first` one, and what has no step to the first step.
    """
    labels, coeffs, const = (np.zeros(0, int), np.zeros(0), cost) if isinstance(cost, Real) else parts(cost)
    labels, coeffs = labels[coeffs != 0], coeffs[coeffs != 0]
    unit, step = np.full(len(labels), first), np.zeros(len(labels), int)
    for _, variable in model.variables.items():
        position = pd.Index(variable.labels.values.ravel()).drop_duplicates().get_indexer(labels)
        known = np.flatnonzero(position >= 0)
        if not len(known):
            continue
        flat = np.flatnonzero(~pd.Index(variable.labels.values.ravel()).duplicated())[position[known]]
        at = dict(
            zip(variable.labels.dims, np.unravel_index(flat, variable.labels.shape or (1,)), strict=False)
        )
        for place, axis in ((unit, names), (step, time)):
            if axis.name in at:
                found = axis.get_indexer(variable.indexes[axis.name])[at[axis.name]]
                place[known] = np.where(found >= 0, found, place[known])
    fixed = np.zeros((len(names), len(time)))
    fixed[first, 0] = np.asarray(const).sum()
    # One term of 0 stands in where a cost has none.
    terms = expression(
        model, np.append(labels, -1)[:, None], 1.0, pd.RangeIndex(len(labels) + 1, name="term")
    )
    booked = sp.csr_array(
        (coeffs, (unit * len(time) + step, np.arange(len(labels)))), (fixed.size, len(labels) + 1)
    )
    return add_up(flat_product(booked, terms, names, time), const=fixed)
