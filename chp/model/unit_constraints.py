"""Add the users' `UnitConstraint`s to a model of units, with the costs that their rules return."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from linopy import Constraint, LinearExpression, Model, QuadraticExpression, Variable

from chp.errors import InputError
from chp.model.algebra import as_expression, as_matrix, sum_of
from chp.model.extensions import blaming, title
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
        rule_model: Any = OwnNames(model, f"unit_constraint_{number}", plain=market.plain)
        with blaming(title(constraint)):
            for returned in _items(constraint.rule(rule_model, terms.variables(generators))):
                if isinstance(returned, QuadraticExpression):
                    raise InputError("its cost must be linear")
                if isinstance(returned, bool):
                    continue
                if isinstance(returned, Constraint) and not returned.is_assigned:
                    rule_model.add_constraints(returned)
                elif isinstance(returned, Variable | LinearExpression | Real):
                    costs.append(_by_unit_and_step(model, returned, names, market.time, generators[0]))
    return sum_of(costs) if costs else None


def _items(returned: Any) -> Iterator[Any]:
    yield from returned if isinstance(returned, tuple | list) else [returned]


def _by_unit_and_step(
    model: Model, cost: Any, names: pd.Index, time: pd.Index, first: Any
) -> LinearExpression:
    """Book each term to its variable's generator and step, so that a sum does not tie the units together.

    What has no generator goes to the `first` one, and what has no step to the first step.
    """
    matrix, const = (sp.csr_array((1, 1)), np.array(cost)) if isinstance(cost, Real) else as_matrix(cost)
    unit = _place_by_label(model, names, names.get_loc(first))[matrix.indices]
    step = _place_by_label(model, time, 0)[matrix.indices]
    fixed = np.zeros((len(names), len(time)))
    fixed[names.get_loc(first), 0] = const.sum()
    booked = sp.csr_array(
        (matrix.data, (unit * len(time) + step, matrix.indices)), (fixed.size, matrix.shape[1])
    )
    return as_expression(model, booked, fixed, names, time)


def _place_by_label(model: Model, axis: pd.Index, default: int) -> np.ndarray:
    """Return the position along an axis for each variable label, or `default` if it has none there."""
    blocks = [variable.labels for _, variable in model.variables.items()]
    place = np.full(max(int(labels.values.max(initial=0)) for labels in blocks) + 2, default)
    for labels in blocks:
        if axis.name in labels.indexes:
            position = axis.get_indexer(labels.indexes[axis.name])
            place[labels.transpose(..., axis.name).values] = np.where(position >= 0, position, default)
    return place
