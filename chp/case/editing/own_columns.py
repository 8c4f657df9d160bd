"""Write an edit's `x_` columns into a case."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.editing.members import Members
from chp.case.padding import blank_of
from chp.errors import Problem

# Names, each with the cells that were given, indexed by their members' positions.
Columns = list[tuple[str, pd.Series]]


def own_variables(
    case: xr.Dataset, members: Members, columns: Columns, problems: list[Problem]
) -> dict[str, xr.Variable]:
    """Return the columns that change, over all the members. A cell given as None becomes blank."""
    variables = {}
    for name, cells in columns:
        old = case.variables.get(name)
        if old is not None and old.dims != (members.dim,):
            text = f"runs over ({', '.join(map(str, old.dims))}), not ({members.dim}); change it with xarray"
            problems.append(Problem(text, name))
            continue
        column = pd.Series(np.full(len(members.labels), None), dtype=object)
        if old is not None:
            column.iloc[: members.known] = pd.Series(old.values).to_numpy(object)
        column.iloc[cells.index] = cells.to_numpy(object)
        dtype = column.dropna().infer_objects().to_numpy().dtype if column.notna().any() else None
        blank = blank_of(dtype or (np.dtype(float) if old is None else old.values.dtype))
        values = column.where(column.notna(), blank).infer_objects().to_numpy()
        variables[name] = xr.Variable(members.dim, values, None if old is None else old.attrs)
    return variables
