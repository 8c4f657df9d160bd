"""PyPSA's limits on a total over all snapshots: on emissions, on a carrier's output, or on one generator's.

Each becomes a market for its allowances: a zone, with a store that holds what is left of them. Whoever counts
towards a limit stands in a zone of its own, behind a link that draws allowances for all that it passes on.
So the units see the limit's price in their own, and the store's `water_value` is that price.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from chp.case import allowances
from chp.errors import Problem
from chp.io.pypsa.components import Components, Table, joined, refused, stacked
from chp.io.pypsa.storage import store_names

_ON_TOTALS = ("primary_energy", "operational_limit")
# These limit only what is built.
_ON_INVESTMENT = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


class Total(NamedTuple):
    """A limit on a sum over all snapshots, with the coefficient of a MW at the bus by (member, time)."""

    name: str
    of_generators: np.ndarray
    of_stores: np.ndarray
    least: float
    most: float


def totals_of(components: Components) -> list[Total]:
    weight = components.weights("generators") / components.series("Generator", "sign")
    stored = (
        components.weights("stores")
        / components.series("Store", "sign")
        * (components.series("Store", "e_cyclic") == 0)
    )
    totals = []
    for name, limit in _limits(components).iterrows():
        by_fuel = components.series("Generator", "efficiency") if limit.type == "primary_energy" else 1.0
        rate = _rate(components, limit, "Generator")
        of_generators = np.divide(
            rate * weight, by_fuel, out=np.zeros(weight.shape), where=(rate != 0) & (by_fuel != 0)
        )
        ends = (
            -np.inf if limit.sense in ("<=", "<") else limit.constant,
            np.inf if limit.sense in (">=", ">") else limit.constant,
        )
        totals.append(
            Total(
                zone_of_limit(components, name),
                of_generators,
                _rate(components, limit, "Store") * stored,
                *ends,
            )
        )
    least, most = (components.series("Generator", f"e_sum_{end}")[:, 0] for end in ("min", "max"))
    for at in np.flatnonzero(np.isfinite(least) | np.isfinite(most)):
        of_one_generator = weight * (np.arange(len(weight)) == at)[:, None]
        label = f"{components.names('Generator')[at]} e_sum"
        totals.append(Total(label, of_one_generator, 0 * stored, least[at], most[at]))
    return [total for total in totals if total.of_generators.any() or total.of_stores.any()]


def zone_of_limit(components: Components, name: str) -> str:
    """Return the name of a limit's zone: the limit's name, with a suffix if a bus or a store has it too."""
    taken = (
        name in components.table("Bus").index
        or name in store_names(components)
        or name in components.names("StorageUnit")
    )
    return f"{name} ({allowances.CARRIER})" if taken else str(name)


def _limits(components: Components) -> pd.DataFrame:
    table = components.table("GlobalConstraint")
    return table[table.type.isin(_ON_TOTALS)]


def _rate(components: Components, limit: pd.Series, component: str) -> np.ndarray:
    """Return the coefficient of each member's carrier in a limit, as one column."""
    table = components.table(component)
    carrier = table["carrier"]
    if component == "Store":  # PyPSA gives one without a carrier that of its bus
        carrier = carrier.where(carrier != "", table["bus"].map(components.table("Bus")["carrier"]))
    if limit.type == "operational_limit":
        return (carrier == limit.carrier_attribute).to_numpy(float)[:, None]
    rates = components.table("Carrier").get(limit.carrier_attribute, {})
    return carrier.map(rates).to_numpy(float, na_value=0.0)[:, None]


def problems(components: Components) -> Iterator[Problem]:
    table = components.table("GlobalConstraint")
    for kind, names in table.groupby("type").groups.items():
        if kind not in (*_ON_TOTALS, *_ON_INVESTMENT):
            yield from refused("GlobalConstraint", f"the type '{kind}'", names)
    for name, limit in _limits(components).iterrows():
        if limit.type == "primary_energy" and limit.carrier_attribute not in components.table("Carrier"):
            yield Problem(f"GlobalConstraint '{name}': the carriers have no {limit.carrier_attribute}")
        if pd.notna(limit.get("investment_period")):
            yield from refused("GlobalConstraint", "investment_period", [name], "the network has no periods")
        if limit.sense not in ("<=", "<", ">=", ">", "==", "="):
            yield Problem(f"GlobalConstraint '{name}': the sense must be <=, >= or ==, not '{limit.sense}'")
        is_depleted = components.series("StorageUnit", "cyclic_state_of_charge") == 0
        leaks = (components.series("Store", "e_cyclic") == 0) & components.series(
            "Store", "standing_loss"
        ).any(axis=1, keepdims=True)
        for component, what, members in (
            ("StorageUnit", "counting its level", is_depleted),
            ("Store", "counting a standing loss", leaks),
        ):
            counted = (members & (_rate(components, limit, component) != 0))[:, 0]
            yield from refused(component, f"{what} towards '{name}'", components.names(component)[counted])


def with_totals(components: Components, tables: dict[str, Table]) -> dict[str, Table]:
    """Add the zones, links and stores that model the limits. The tables' sizes must be finite by now."""
    if not (totals := totals_of(components)):
        return tables
    stores = pd.Index(tables["storage"].names).get_indexer(store_names(components))
    # By (limit, member, time), for the generators and then the stores.
    counts = np.stack([stacked([total.of_generators, total.of_stores]) for total in totals])
    power, weight = _largest_power(tables, stores), components.weights("stores")
    buses = np.append(
        tables["generator"].fields["generator_zone"], tables["storage"].fields["storage_zone"][stores]
    )
    zone, behind = _zones_behind(
        counts, buses, np.append(tables["generator"].names, tables["storage"].names[stores])
    )

    names = np.array([total.name for total in totals], object)
    carriers = [allowances.CARRIER] * len(names) + ["net of allowances"] * len(behind)
    added = _links(
        totals, counts[:, behind] / weight, zone[behind], buses[behind], pd.Series(power).groupby(zone).sum()
    )
    added["zone"] = Table(
        np.append(names, zone[behind]), {"zone_carrier": np.array(carriers, object)[:, None]}
    )
    added["storage"] = _allowances(totals, names, np.abs(counts).sum(axis=2) @ power, weight)
    tables = _moved_to(zone, tables, stores)
    return tables | {dim: joined([tables[dim], table]) for dim, table in added.items()}


def _largest_power(tables: dict[str, Table], stores: np.ndarray) -> np.ndarray:
    """Return the most MW that each generator, and then each of these stores, can give or take."""
    generators = tables["generator"].fields
    of_generators = np.maximum(generators["power_max"], 0 - generators["power_min"])
    return stacked([of_generators, tables["storage"].fields["storage_charge_max"][stores]]).max(axis=1)


def _moved_to(zone: np.ndarray, tables: dict[str, Table], stores: np.ndarray) -> dict[str, Table]:
    """Return the tables with the generators, and then these stores, moved to the zones in `zone`."""
    generators, storage = tables["generator"], tables["storage"]
    storage_zone = storage.fields["storage_zone"].copy()
    storage_zone[stores, 0] = zone[len(generators.names) :]
    return tables | {
        "generator": Table(
            generators.names, generators.fields | {"generator_zone": zone[: len(generators.names), None]}
        ),
        "storage": Table(storage.names, storage.fields | {"storage_zone": storage_zone}),
    }


def _zones_behind(counts: np.ndarray, buses: np.ndarray, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each member's zone, and the position of one member of each new zone.

    A member that counts towards a limit gets a new zone, shared with those at its bus that have the same
    coefficients.
    """
    zone, first = buses.copy(), dict[tuple[str, bytes], int]()
    for member in np.flatnonzero(counts.any(axis=(0, 2))).tolist():
        leader = first.setdefault((buses[member], counts[:, member].tobytes()), member)
        zone[member] = f"{names[leader]} at {buses[leader]}"
    return zone, np.array(list(first.values()))


def _links(
    totals: list[Total], drawn: np.ndarray, zones: np.ndarray, buses: np.ndarray, power: pd.Series
) -> dict[str, Table]:
    """Return a link from each new zone to its bus, and a port for each limit that it counts towards.

    The links are large enough never to bind.
    """
    room = 2 * power[zones].to_numpy()[:, None] + 1
    fields = {
        "link_from": zones[:, None],
        "link_to": buses[:, None],
        "link_capacity": room,
        "link_flow_min": -room,
    }
    limit, link = np.nonzero(drawn.any(axis=2))
    names = np.array([total.name for total in totals], object)[limit]
    ports = {
        "port_link": zones[link, None],
        "port_zone": names[:, None],
        "port_efficiency": 0 - drawn[limit, link],
    }
    return {"link": Table(zones, fields), "port": Table(zones[link] + " " + names, ports)}


def _allowances(totals: list[Total], names: np.ndarray, reach: np.ndarray, weight: np.ndarray) -> Table:
    """Return the stores that hold each limit's remaining allowances.

    No sum can exceed its `reach`, so a store that begins at twice that is limited only in the last step.
    """
    initial = 2 * reach[:, None] + 1
    lowest, highest = np.zeros((len(names), len(weight))), 2 * initial.repeat(len(weight), axis=1)
    for ends, sums in (
        (lowest, [total.most for total in totals]),
        (highest, [total.least for total in totals]),
    ):
        ends[:, -1] = np.clip(initial[:, 0] - sums, 0, 2 * initial[:, 0])
    fields = {
        "storage_zone": names[:, None],
        "storage_capacity": highest,
        "storage_level_min": lowest,
        "storage_initial_level": initial,
        **dict.fromkeys(("storage_charge_max", "storage_discharge_max"), initial / weight.min()),
    }
    return Table(names, fields)
