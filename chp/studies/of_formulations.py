"""Formulations side by side: compactness against tightness (thesis 2.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from chp.errors import unknown
from chp.model.commitment_program import CommitmentProgram
from chp.model.formulation import PIECES, ExtendedHull, Formulation, UnitFormulation
from chp.model.market import Market
from chp.solver.budget import Budget
from chp.studies.side_by_side import below, run_each


def standard_formulations() -> dict[str, UnitFormulation]:
    """Return by name: (2.2), each change of one piece, the loosest 1-bin model, and the exact hull."""
    default = Formulation()
    by_name: dict[str, UnitFormulation] = {"default": default}
    for slot, pieces in PIECES.items():
        changes: dict[str, Any] = {
            f"{slot}={piece}": {slot: piece} for piece in pieces if piece != getattr(default, slot)
        }
        by_name |= {name: replace(default, **change) for name, change in changes.items() if slot != "status"}
    loosest: dict[str, Any] = {slot: pieces[0] for slot, pieces in PIECES.items()}
    return by_name | {"one-bin": Formulation(**loosest), "extended-hull": ExtendedHull()}


def formulations(
    case: xr.Dataset,
    which: Sequence[str | UnitFormulation] | Mapping[str, UnitFormulation] | None = None,
    *,
    gap: float = 1e-4,
    time_limit: float | None = 30.0,
    progress: bool = False,
) -> xr.Dataset:
    """Build each formulation and solve its relaxation and its MILP, into a Dataset over `formulation`.

    `which` lists formulations or the names of the standard ones (default: all of those), or maps labels
    to formulations. `time_limit` holds for each LP and each MILP. `below_hull` is the relaxation's
    relative distance from the hull value.
    """
    standard = standard_formulations()
    listed = standard if which is None else which
    if isinstance(listed, Mapping):
        entries = dict(listed)
    else:
        for name in listed:
            if isinstance(name, str) and name not in standard:
                raise unknown("formulation", name, standard)
        entries = {str(entry): standard[entry] if isinstance(entry, str) else entry for entry in listed}
    Budget(time_limit)  # refuses a bad limit before any work is done
    market = Market(case)

    def measure(formulation: UnitFormulation, hull: float) -> dict[str, Any]:
        building = Budget()
        model = CommitmentProgram(market, formulation)
        program, build_seconds = model.program, building.elapsed
        relaxed = model.solver(program.relaxed()).solve(lp := Budget(time_limit))
        lp_seconds = lp.elapsed
        solution = model.solver(program, mip_rel_gap=gap).solve(milp := Budget(time_limit))
        value = model.currency(relaxed.objective) if relaxed.found else np.nan
        cost = model.currency(solution.objective) if solution.found else np.nan
        return {
            "rows": program.matrix.shape[0],
            "columns": program.matrix.shape[1],
            "nonzeros": program.matrix.nnz,
            "build_seconds": build_seconds,
            "relaxation_value": value,
            "below_hull": below(value, hull) if relaxed.found else np.nan,
            "lp_seconds": lp_seconds,
            "status": solution.status,
            "cost": cost,
            "gap": below(model.currency(solution.bound), cost) if solution.found else np.nan,
            "nodes": solution.nodes,
            "milp_seconds": milp.elapsed,
        }

    return run_each(case, entries, measure, "formulation", progress)
