"""What a network's last solve left in it: sizes of extendable components, and traces of its options.

The linopy model tells the most, but a network that comes from a file no longer has it.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from chp.errors import Problem, first_few
from chp.io.pypsa.components import NOMINAL, Components, refused

_UNSOLVED = (
    "capacity expansion is an investment problem, not a market to price; "
    "run network.optimize() first, or fix the capacities"
)
_UNSIZED = "the last solve did not size it; run network.optimize() first, or fix the capacities"
# The names of the constraints that PyPSA makes from its tables alone, or for losses.
_PYPSAS_OWN = re.compile(
    r"Kirchhoff-Voltage-Law|Carrier-growth_limit|Bus(-meshed-\d+)?-nodal_balance|Bus-nom_m(in|ax)_.*"
    rf"|({'|'.join(NOMINAL)})-((fix|ext|com|status|start_up|shut_down|v_ang)-.*|(maint|loss_).*"
    r"|energy_balance|e_sum_m(in|ax)|\w+_(set|modularity)|\w+-ramp_limit_.*|.*piecewise.*)"
)
_SECURITY = "-security-for-"
_CAPACITY_TOLERANCE = 1e-6  # relative: how far a solver may leave a built capacity outside its bounds
_LOSS_NOISE = 1e-6  # MW: a smaller loss on a branch is only rounding


def not_sized(components: Components, kind: str) -> Iterator[Problem]:
    """Refuse the extendable members whose optimal size cannot be the result of a solve."""
    nominal, names = NOMINAL[kind], components.extendable(kind)
    if not components.is_solved:
        yield from refused(kind, f"{nominal}_extendable", names, _UNSOLVED)
        return
    built, least, most, fixed = (_sizes(components, kind, end) for end in ("_opt", "_min", "_max", "_set"))
    slack = _CAPACITY_TOLERANCE * (1 + built.abs())
    is_impossible = built.isna() | (built < least - slack) | (built > most + slack)
    is_impossible |= (built - fixed).abs() > slack
    dynamic = components.network.components[kind].dynamic
    is_dispatched = names.isin(dynamic["p0" if "p0" in dynamic else "p"].columns)
    is_new = (built == 0) & ~is_dispatched & (_solved_model(components) is not None)
    yield from refused(kind, f"{nominal}_extendable", names[is_impossible | is_new], _UNSIZED)


def note_what_is_left_out(components: Components) -> None:
    """Record a warning for each way in which the case may differ from what PyPSA solved."""
    for kind in NOMINAL:
        _note_doubtful_sizes(components, kind)
    _note_losses(components)
    if getattr(components.network, "_linearized_uc", False):
        relaxed = components.names("Generator")[components.series("Generator", "committable")[:, 0] > 0]
        text = "was solved with linearized_unit_commitment, but in chp's schedules it is wholly on or off"
        components.note("Generator", relaxed, text)
    if (model := components.network._model) is not None:
        components.notes += [*_added_constraints(components, model), *_part_of_the_horizon(components, model)]


def _solved_model(components: Components) -> Any:
    model = components.network._model
    return model if model is not None and model.status == "ok" else None


def _sizes(components: Components, kind: str, suffix: str) -> pd.Series:
    table = components.table(kind).loc[components.extendable(kind)]
    return table.reindex(columns=[NOMINAL[kind] + suffix]).iloc[:, 0].astype(float)


def _note_doubtful_sizes(components: Components, kind: str) -> None:
    nominal, names = NOMINAL[kind], components.extendable(kind)
    advice = "run network.optimize() again"
    if (model := _solved_model(components)) is not None:
        variable = f"{kind}-{nominal}"
        sized = model.variables[variable].solution.to_series().dropna() if variable in model.variables else {}
        text = f"was not extendable in the last solve, and is read at its {nominal}_opt; to size it, {advice}"
        components.note(kind, names.difference(list(sized.keys())), text)
        return
    # Without the model, the sizes are all there is to go by.
    built, given, least, most = (_sizes(components, kind, end) for end in ("_opt", "", "_min", "_max"))
    if_later = f"If it was added or made extendable after the solve, {advice}"
    components.note(
        kind, names[built == 0], f"is extendable, and is read at its {nominal}_opt of 0. {if_later}"
    )
    # A solve gives a fixed member its nominal size, and an extendable one hardly ever, except at a bound.
    unchanged = (built == given) & (least < built) & (built < most)
    text = f"is extendable, but its {nominal}_opt is just its {nominal}. {if_later}"
    components.note(kind, names[unchanged], text)


def _note_losses(components: Components) -> None:
    text = (
        "its results show losses, from transmission_losses or a power flow, but chp's grid is lossless, "
        "so costs and prices will differ from PyPSA's"
    )
    for kind in ("Line", "Transformer"):
        dynamic, names = components.network.components[kind].dynamic, components.table(kind).index
        # For a transformer, PyPSA leaves the loss out of the flows at the two ends.
        losses = [dynamic["p0"] + dynamic["p1"], dynamic.get("loss", pd.DataFrame())]
        lossy = np.concatenate([loss.columns[(loss.abs() > _LOSS_NOISE).any()] for loss in losses])
        components.note(kind, names[names.isin(lossy)], text)


def _added_constraints(components: Components, model: Any) -> Iterator[str]:
    names = list(model.constraints)
    if any(_SECURITY in name for name in names):
        yield (
            "the network was optimised with security constraints, which its tables do not hold, so they are "
            "left out; to keep them, set line_contingency in the case"
        )
    of_tables = {f"GlobalConstraint-{name}" for name in components.names("GlobalConstraint")}
    if added := [name for name in names if name not in of_tables and not _PYPSAS_OWN.fullmatch(name)]:
        yield (
            "the network's model has constraints that its tables do not hold, as from extra_functionality, "
            f"and they are left out: {first_few(map(repr, added), 5)}"
        )


def _part_of_the_horizon(components: Components, model: Any) -> Iterator[str]:
    """Yield warnings if the last solve covered only some snapshots and may have changed the inputs."""
    solved, total = (
        np.size(model.parameters.get("snapshots", components.snapshots)),
        len(components.snapshots),
    )
    if solved >= total:
        return
    partial = f"the last solve covered {solved} of the {total} snapshots"
    if any(len(components.extendable(kind)) for kind in NOMINAL):
        yield f"{partial}, so the optimal sizes are for those alone"
    if len(components.names("Store")) or len(components.names("StorageUnit")):
        yield (
            f"{partial}. If that was a rolling horizon, PyPSA has overwritten e_initial and "
            "state_of_charge_initial with the levels before its last window; set them back"
        )
