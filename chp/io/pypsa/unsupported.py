"""Find what in a PyPSA network would change the answer and has no place in a case."""

from collections.abc import Iterator

import numpy as np

from chp.errors import Problem
from chp.io.pypsa import global_constraints, last_solve
from chp.io.pypsa.components import RAMPS, Components, listed, refused
from chp.io.pypsa.links import further_ports
from chp.io.pypsa.storage import store_offset

_DISPATCHED = ("p_set", "marginal_cost_quadratic")
_PASSIVE = ("v_ang_max",)  # PyPSA ignores v_ang_min
# Attributes that must stay at PyPSA's default.
_AT_DEFAULT = {
    "Generator": ("p_set", "maintainable"),
    "StorageUnit": (*_DISPATCHED, "p_dispatch_set", "p_store_set", "marginal_cost_storage"),
    "Store": (*_DISPATCHED, "marginal_cost_storage"),
    "Link": (*_DISPATCHED, *RAMPS, "committable", "maintainable", "delay"),
    "Line": _PASSIVE,
    "Transformer": (*_PASSIVE, "phase_shift_min", "phase_shift_max"),
}


def unsupported(components: Components) -> Iterator[Problem]:
    yield from refused("Process", "this component", components.names("Process"), "use a Link")
    for component in _AT_DEFAULT:
        yield from last_solve.not_sized(components, component)
        yield from _changed_attributes(components, component)
        yield from _piecewise_curves(components, component)
    yield from _generators(components)
    square = components.series("Generator", "marginal_cost_quadratic")
    is_bad = ~((square >= 0) & np.isfinite(square)).all(axis=1)
    yield from refused(
        "Generator", "a marginal_cost_quadratic below 0, or not finite", components.names("Generator")[is_bad]
    )
    yield from _signs(components)
    yield from _not_numbers(components)
    yield from _stores(components)
    yield from global_constraints.problems(components)


def note_stray_series(components: Components) -> None:
    """Record a warning for each input series whose column is not the name of a member."""
    for kind in (*_AT_DEFAULT, "Load"):
        component = components.network.components[kind]
        status = component.defaults.status
        for attribute in status.index[status.str.startswith("Input")].intersection(list(component.dynamic)):
            stray = component.dynamic[attribute].columns.difference(component.static.index)
            components.note(kind, stray, f"there is no such {kind}, so its series of {attribute} is ignored")


def _not_numbers(components: Components) -> Iterator[Problem]:
    """Refuse bad values in attributes that enter several fields, where validation would blame others."""
    signs = [(kind, "sign") for kind in ("Load", "Generator", "StorageUnit", "Store")]
    for kind, attribute in (*signs, ("Store", "e_min_pu"), ("Store", "e_initial")):
        values = components.series(kind, attribute)
        is_bad = ~np.isfinite(values) if attribute == "sign" else np.isnan(values)
        if len(names := components.names(kind)[is_bad.any(axis=1)]):
            yield Problem(f"{listed(kind, names)}: {attribute} must be a number, not {values[is_bad][0]}")


def _stores(components: Components) -> Iterator[Problem]:
    if (components.series("Store", "sign") > 0).all():
        leaks = (store_offset(components) > 0) & (components.series("Store", "standing_loss") > 0)
        yield from refused(
            "Store", "a standing_loss with a level below 0", components.names("Store")[leaks.any(axis=1)]
        )


def _changed_attributes(components: Components, component: str) -> Iterator[Problem]:
    delays = [f"delay{number}" for number in further_ports(components)] if component == "Link" else []
    for attribute in (*_AT_DEFAULT[component], *delays):
        if attribute in components.table(component):
            given = components.series(component, attribute)
            default = components.default(component, attribute.rstrip("0123456789"))
            changed = ((given != default) & ~np.isnan(given)).any(axis=1)
            yield from refused(component, attribute, components.names(component)[changed])


def _piecewise_curves(components: Components, component: str) -> Iterator[Problem]:
    for attribute, curves in getattr(components.network.components[component], "piecewise", {}).items():
        if attribute != "capital_cost" and not curves.empty:
            names = components.table(component).index.intersection(curves.columns.unique(0))
            yield from refused(component, f"a piecewise {attribute}", names)


def unknown_buses(components: Components) -> Iterator[Problem]:
    for component in (*_AT_DEFAULT, "Load"):
        table = components.table(component)
        further = [f"bus{number}" for number in further_ports(components)] if component == "Link" else []
        for port in table.columns.intersection(["bus", "bus0", "bus1", *further]):
            allowed = list(components.names("Bus"))
            if port in further:
                allowed.append("")  # the port is not used
            stray = table[port][~table[port].fillna("").isin(allowed)]
            for bus in stray.unique():
                yield Problem(f"{listed(component, stray.index[stray.isin([bus])])}: unknown {port} '{bus}'")


def _generators(components: Components) -> Iterator[Problem]:
    def get(attribute: str) -> np.ndarray:
        return components.series("Generator", attribute)

    def refuse(what: str, where: np.ndarray, why: str = "") -> Iterator[Problem]:
        return refused("Generator", what, components.names("Generator")[where.any(axis=1)], why)

    committable, size = get("committable") > 0, components.size("Generator")
    yield from refuse("p_nom_mod with committable", committable & (get("p_nom_mod") > 0))
    yield from refuse("an infinite p_nom with committable", committable & np.isinf(size))
    for attribute in RAMPS:
        limit = np.nan_to_num(get(attribute), nan=1)
        yield from refuse(f"a {attribute} that changes over time", limit != limit[:, :1])
    yield from refuse(
        "committable with p_min_pu = p_max_pu = 0",
        committable & (size > 0) & (get("p_min_pu") == 0) & (get("p_max_pu") == 0),
        "PyPSA lets it stay on there, and here that is an outage; give it a p_min_pu above 0 to mean one",
    )


def _signs(components: Components) -> Iterator[Problem]:
    sign, committable = (components.series("Generator", name)[:, 0] for name in ("sign", "committable"))
    names = components.names("Generator")
    yield from refused("Generator", "a sign of 0", names[sign == 0])
    yield from refused("Generator", "a negative sign with committable", names[(sign < 0) & (committable > 0)])
    for component in ("StorageUnit", "Store"):
        is_reversed = components.series(component, "sign")[:, 0] <= 0
        yield from refused(component, "a sign of 0 or less", components.names(component)[is_reversed])
