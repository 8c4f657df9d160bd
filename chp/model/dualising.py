"""The dual of a participant from the matrices of its primal, row by row."""

import numpy as np
import pandas as pd
from linopy import LinearExpression, Model

from chp.model.algebra import add_up, flat_product, over, product, total
from chp.model.participant import OwnProgram, Solved, best_margin


def dual_of(own: OwnProgram, name: str, model: Model, worth: LinearExpression) -> LinearExpression:
    """Add it to the master, and return the expression whose minimum is the best profit."""
    program = own.program
    column = pd.RangeIndex(len(program.cost), name=f"{name}_column")
    row = pd.RangeIndex(len(program.row_lower), name=f"{name}_row")
    margin = add_up(flat_product(own.injection.matrix.T, worth, column), const=-own.cost.matrix.toarray()[0])
    profit = [add_up(total(worth, own.injection.const), const=-float(own.cost.const))]
    if len(row):
        below, above = np.isfinite(program.row_lower), np.isfinite(program.row_upper)
        signs = over(np.where(above, -np.inf, 0), row), over(np.where(below, np.inf, 0), row)
        shadow = model.add_variables(*signs, name=f"{name}_shadow")
        margin = add_up(margin, product(program.matrix.T, shadow, column))
        profit.append(total(shadow, -np.where(below, program.row_lower, program.row_upper)))
    return add_up(*profit, best_margin(model, f"{name}_plan", margin, program.lower, program.upper))


def value_of(own: OwnProgram, name: str, solved: Solved, variable: str) -> np.ndarray:
    """One of its primal variables, in a solution of the commitment model or of a master with that dual."""
    if solved.from_master:
        return solved.quantity(f"{name}_plan")[own.program.columns[variable]]
    return solved.quantity(variable)
