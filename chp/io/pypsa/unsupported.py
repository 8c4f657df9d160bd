"""Find what in a PyPSA network would change the answer and has no place in a case."""

from collections.abc import Iterator

import numpy as np

from chp.errors import Problem
from chp.io.pypsa.components import RAMPS, Components, listed, refused

_ABSENT = {
    "Store": "use a StorageUnit",
    "Process": "use a Link",
    "GlobalConstraint": "write it as a UnitConstraint",
}
_INVESTMENT = "capacity expansion is an investment problem, not a market to price; fix the capacities first"
_DISPATCHED = ("p_nom_extendable", "p_set", "marginal_cost_quadratic")
_PASSIVE = ("s_nom_extendable", "v_ang_min", "v_ang_max")
# Attributes that must stay at PyPSA's default.
_AT_DEFAULT = {
    "Generator": (*_DISPATCHED, "maintainable", "e_sum_min", "e_sum_max"),
    "StorageUnit": (*_DISPATCHED, "p_dispatch_set", "p_store_set", "marginal_cost_storage"),
    "Link": (*_DISPATCHED, *RAMPS, "committable", "maintainable", "delay"),
    "Line": _PASSIVE,
    "Transformer": (*_PASSIVE, "phase_shift_min", "phase_shift_max"),
}


def unsupported(components: Components) -> Iterator[Problem]:
    for component, advice in _ABSENT.items():
        yield from refused(component, "this component", components.names(component), advice)
    for component in _AT_DEFAULT:
        yield from _changed_attributes(components, component)
        yield from _piecewise_curves(components, component)
    yield from _further_ports(components)
    yield from _generators(components)
    yield from _signs(components)


def _changed_attributes(components: Components, component: str) -> Iterator[Problem]:
    for attribute in _AT_DEFAULT[component]:
        if attribute in components.table(component):
            given = components.series(component, attribute)
            changed = ((given != components.default(component, attribute)) & ~np.isnan(given)).any(axis=1)
            why = _INVESTMENT if attribute.endswith("extendable") else ""
            yield from refused(component, attribute, components.names(component)[changed], why)


def _piecewise_curves(components: Components, component: str) -> Iterator[Problem]:
    for attribute, curves in getattr(components.network.components[component], "piecewise", {}).items():
        if attribute != "capital_cost" and not curves.empty:
            names = components.table(component).index.intersection(curves.columns.unique(0))
            yield from refused(component, f"a piecewise {attribute}", names)


def unknown_buses(components: Components) -> Iterator[Problem]:
    for component in (*_AT_DEFAULT, "Load"):
        table = components.table(component)
        for port in table.columns.intersection(["bus", "bus0", "bus1"]):
            stray = table[port][~table[port].isin(components.names("Bus"))]
            for bus in stray.unique():
                yield Problem(f"{listed(component, stray.index[stray.isin([bus])])}: unknown {port} '{bus}'")


def _further_ports(components: Components) -> Iterator[Problem]:
    links = components.table("Link")
    for port in links.filter(regex=r"^bus([2-9]|\d\d)$"):
        yield from refused("Link", port, links.index[links[port].fillna("") != ""])


def _generators(components: Components) -> Iterator[Problem]:
    def get(attribute: str) -> np.ndarray:
        return components.series("Generator", attribute)

    def refuse(what: str, where: np.ndarray, why: str = "") -> Iterator[Problem]:
        return refused("Generator", what, components.names("Generator")[where.any(axis=1)], why)

    committable, size = get("committable") > 0, get("p_nom")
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
    reversed_stores = components.series("StorageUnit", "sign")[:, 0] <= 0
    yield from refused("StorageUnit", "a sign of 0 or less", components.names("StorageUnit")[reversed_stores])
