"""From linopy's labelled models and expressions to the matrices that a solver takes."""

import numpy as np
import scipy.sparse as sp
from linopy import Model

from chp.errors import InputError
from chp.model.algebra import Terms, labels_of, parts
from chp.solver.program import Affine, Program


def program_of(model: Model) -> Program:
    """A model as matrices. A maximisation becomes the minimisation of its negative."""
    if model.variables.sos or len(model.semi_continuous) or len(model.indicator_constraints):
        raise InputError(
            "SOS and indicator constraints and semi-continuous variables are not supported; "
            "write them as linear rows with binary variables"
        )
    found = model.matrices
    variables = {name: labels_of(each) for name, each in model.variables.items()}
    constraints = {name: labels_of(each) for name, each in model.constraints.items()}
    column_at, row_at = _positions(found.vlabels, variables), _positions(found.clabels, constraints)
    matrix = sp.csr_array((0, len(found.vlabels))) if found.A is None else sp.csr_array(found.A)
    matrix.sum_duplicates()
    # linopy's matrices are in scaled variables, where a user has asked for that. Ours never are.
    scale = found.var_scaling
    matrix.data = matrix.data * scale[matrix.indices]
    return Program(
        cost=found.c * scale * (-1 if model.objective.sense == "max" else 1),
        lower=found.lb / scale,
        upper=found.ub / scale,
        integer=np.isin(found.vtypes, ("B", "I")),
        matrix=matrix,
        row_lower=np.where(found.sense == "<", -np.inf, found.b),
        row_upper=np.where(found.sense == ">", np.inf, found.b),
        columns={name: column_at[labels] for name, labels in variables.items()},
        rows={name: row_at[labels] for name, labels in constraints.items()},
        column_of_label=column_at,
    )


def affine_of(terms: Terms, program: Program) -> Affine:
    """An expression of the program's model, as a function of the program's columns."""
    labels, coeffs, const = parts(terms)
    labels, coeffs = (part.reshape(const.size, part.shape[-1]) for part in (labels, coeffs))
    row, term = np.nonzero(coeffs)
    entries = (coeffs[row, term], (row, program.column_of_label[labels[row, term]]))
    return Affine(sp.csr_array(entries, shape=(const.size, len(program.cost))), const)


def _positions(active: np.ndarray, labels: dict[str, np.ndarray]) -> np.ndarray:
    """Position by label, with a last entry so that the label -1 stays -1."""
    position = np.full(max((each.max(initial=-1) for each in labels.values()), default=-1) + 2, -1)
    position[active] = np.arange(len(active))
    return position
