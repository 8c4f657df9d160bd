"""Turn a case's tables of constraints and terms into priced rows, by (constraint, time).

A sum over a day, or a total, has its row in the first of its steps. The rows in its other steps are empty.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays, constraints
from chp.case.schema import TERM_QUANTITIES
from chp.model.generator_terms import SWITCHES
from chp.model.priced_rows import TABLE_OF_CONSTRAINTS, PricedRows, Quantities

# The heat that goes with each quantity of a generator.
_HEAT = {"power": "heat_rate", "commitment": "no_load_heat", "startup": "startup_heat"}


def rows_of_table(case: xr.Dataset, *, plain: bool) -> PricedRows:
    first, hours = constraints.first_steps(case), arrays.hours(case)
    sense, per = (arrays.values(case, f"constraint_{name}")[:, None] for name in ("sense", "per"))
    limit, penalty = (arrays.values(case, f"constraint_{name}") for name in ("limit", "penalty"))
    has_limit, is_sum = np.isfinite(limit), per != "step"
    is_row, direction = has_limit & (first == np.arange(len(hours))), np.where(sense == "<=", -1.0, 1.0)
    row = np.arange(len(first))[:, None] * len(hours) + first
    terms = _terms(case, row, direction * has_limit * np.where(is_sum, hours, 1.0), is_sum)
    return PricedRows(
        name=TABLE_OF_CONSTRAINTS,
        axes=(arrays.labels(case, "constraint"), arrays.labels(case, "time")),
        terms=terms,
        side=np.where(is_row, limit * direction, 0.0),
        hours=np.where(is_sum, 1.0, hours),
        penalty=np.where(is_row, np.where(np.isnan(penalty), np.inf, penalty), 0.0),
        is_equation=is_row & (sense == "=="),
        megawatts=1.0 if plain else _megawatts(case, terms),
        shortfall="" if np.isnan(penalty).all() else f"{TABLE_OF_CONSTRAINTS}_violation",
        row_of=row,
    )


def _terms(case: xr.Dataset, row: np.ndarray, factor: np.ndarray, is_sum: np.ndarray) -> Quantities:
    """Return the matrix of the table's terms for each quantity that has any.

    `row` and `factor` are by (constraint, time): where a term goes, and what multiplies it there.
    """
    constraint, member = arrays.positions(case, "term_constraint"), constraints.term_members(case)
    matrices, steps = dict[str, sp.csr_array](), row.shape[1]
    for name, selected, multiple in _linear_quantities(case, member, is_sum[constraint]):
        values = arrays.values(case, "term_coefficient")[selected] * multiple * factor[constraint[selected]]
        columns = member[selected, None] * steps + np.arange(steps)
        shape = row.size, case.sizes[TERM_QUANTITIES[name]] * steps
        matrix = sp.csr_array((values.ravel(), (row[constraint[selected]].ravel(), columns.ravel())), shape)
        matrices[name] = sp.csr_array(matrices[name] + matrix) if name in matrices else matrix
        matrices[name].eliminate_zeros()
    return {name: matrix for name, matrix in matrices.items() if matrix.nnz}


def _linear_quantities(
    case: xr.Dataset, member: np.ndarray, is_sum: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray | float]]:
    """Yield each quantity's name, a mask of the terms on it, and the multiple of it that they count.

    A term on `fuel_use` becomes terms on power, commitment and starts, each times its heat.
    """
    quantity, hours = arrays.values(case, "term_quantity"), arrays.hours(case)
    for name in (name for name in TERM_QUANTITIES if name != "fuel_use" and name in quantity):
        selected = quantity == name
        # A start counts once, however long its step.
        yield name, selected, np.where(is_sum[selected], 1 / hours, 1.0) if name == "startup" else 1.0
    if (burns := quantity == "fuel_use").any():
        for name, field in _HEAT.items():
            heat = np.nansum(arrays.values(case, field)[member[burns]], axis=1, keepdims=True)
            yield name, burns, heat / hours if name == "startup" else heat


def _megawatts(case: xr.Dataset, terms: Quantities) -> np.ndarray:
    """Estimate the MW in one unit of each constraint, as a power of 2. A switch counts as its unit's size."""
    sizes, steps = np.abs(arrays.values(case, "power_max")).ravel(), case.sizes["time"]
    total, count = np.zeros((2, case.sizes["constraint"]))
    for name, matrix in terms.items():
        entries = matrix.tocoo()
        ratio = (sizes[entries.col] if name in SWITCHES else 1.0) / np.abs(entries.data)
        np.add.at(total, entries.row[ratio > 0] // steps, np.log2(ratio[ratio > 0]))
        np.add.at(count, entries.row[ratio > 0] // steps, 1)
    return 2.0 ** np.round(total / count.clip(1))[:, None]
