"""From linopy's labelled models and expressions to the matrices that a solver takes."""

from collections.abc import Hashable, Sequence

import numpy as np
import scipy.sparse as sp
from linopy import Model

from chp.errors import InputError
from chp.model.algebra import Terms, as_matrix, dims_of
from chp.solver.program import Affine, Program


def program_of(model: Model) -> Program:
    """Return a model as matrices. A maximisation becomes the minimisation of its negative."""
    if model.variables.sos or len(model.semi_continuous) or len(model.indicator_constraints):
        raise InputError(
            "SOS and indicator constraints and semi-continuous variables are not supported; "
            "write them as linear rows with binary variables"
        )
    matrices = model.matrices
    variables, constraints = (
        {name: block.labels.variable.transpose(*dims_of(block)).values for name, block in blocks.items()}
        for blocks in (model.variables, model.constraints)
    )
    column_at, row_at = _positions(matrices.vlabels, variables), _positions(matrices.clabels, constraints)
    matrix = sp.csr_array((0, len(matrices.vlabels))) if matrices.A is None else sp.csr_array(matrices.A)
    matrix.sum_duplicates()
    # linopy's matrices are in scaled variables, where a user has asked for that. Ours never are.
    scale = matrices.var_scaling
    matrix.data = matrix.data * scale[matrix.indices]
    return Program(
        cost=matrices.c * scale * (-1 if model.objective.sense == "max" else 1),
        lower=matrices.lb / scale,
        upper=matrices.ub / scale,
        integer=np.isin(matrices.vtypes, ("B", "I")),
        matrix=matrix,
        row_lower=np.where(matrices.sense == "<", -np.inf, matrices.b),
        row_upper=np.where(matrices.sense == ">", np.inf, matrices.b),
        columns={name: column_at[labels] for name, labels in variables.items()},
        rows={name: row_at[labels] for name, labels in constraints.items()},
        column_of_label=column_at,
    )


def affine_of(terms: Terms, program: Program, dims: Sequence[Hashable] | None = None) -> Affine:
    """Return an expression of the program's model as a function of the program's columns."""
    by_label, const = as_matrix(terms, dims)
    entries = (by_label.data, program.column_of_label[by_label.indices], by_label.indptr)
    matrix = sp.csr_array(entries, shape=(const.size, len(program.cost)))
    matrix.sum_duplicates()
    return Affine(matrix, const)


def _positions(active: np.ndarray, labels: dict[str, np.ndarray]) -> np.ndarray:
    """Return each label's position among the `active` ones, or -1. An extra last entry maps -1 to -1."""
    position = np.full(max((block.max(initial=-1) for block in labels.values()), default=-1) + 2, -1)
    position[active] = np.arange(len(active))
    return position
