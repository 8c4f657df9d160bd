"""PyPSA's storage units and stores as storage, in MW and MWh at the bus whatever their `sign`."""

import numpy as np

from chp.case.schema import LARGEST
from chp.io.pypsa import throughput
from chp.io.pypsa.components import Components, Table, share_of

_DEEPEST = LARGEST / 100


def storage_of(components: Components) -> Table:
    def get(attribute: str) -> np.ndarray:
        return components.series("StorageUnit", attribute)

    sign, cyclic = get("sign"), get("cyclic_state_of_charge") > 0
    size = components.size("StorageUnit") * sign
    fields = {
        "storage_zone": components.labels("StorageUnit", "bus"),
        "storage_capacity": np.where(size == 0, 0.0, share_of(size, get("max_hours"))),
        "storage_charge_max": share_of(size, 0 - get("p_min_pu")),
        "storage_discharge_max": share_of(size, get("p_max_pu")),
        "storage_charge_efficiency": get("efficiency_store"),
        "storage_discharge_efficiency": get("efficiency_dispatch"),
        "storage_discharge_cost": get("marginal_cost") / sign,
        "storage_inflow": get("inflow") * sign,
        "storage_spill_cost": get("spill_cost") / sign,
        "storage_loss": _loss(components, get("standing_loss"), cyclic),
        "storage_initial_level": np.where(cyclic, np.nan, get("state_of_charge_initial") * sign),
        "storage_target": get("state_of_charge_set") * sign,
        "storage_cyclic": cyclic,
    }
    return Table(components.names("StorageUnit"), fields)


def _loss(components: Components, loss: np.ndarray, cyclic: np.ndarray) -> np.ndarray:
    """Return the standing loss by step. As in PyPSA, a store that is not cyclic has none in the first."""
    return loss * (cyclic | (np.arange(len(components.snapshots)) > 0)) if loss.any() else loss


def store_limits(components: Components) -> tuple[np.ndarray, np.ndarray]:
    """Return each store's lowest and highest level, with infinite ones put out of reach where possible."""
    sign, size = components.series("Store", "sign"), components.size("Store")
    lowest, highest = (
        sign * share_of(size, components.series("Store", name)) for name in ("e_min_pu", "e_max_pu")
    )
    hours, initial = components.weights("stores").sum(), components.series("Store", "e_initial") * sign
    reach = 2 * throughput.of_stores(components) * hours + 1 + np.abs(initial)
    for bound in (lowest, highest, np.nan_to_num(components.series("Store", "e_set") * sign)):
        reach = reach + np.abs(bound).max(axis=1, keepdims=True, where=np.isfinite(bound), initial=0)
    depth = np.where(np.isfinite(reach), reach, min(throughput.of_network(components) * hours, _DEEPEST))
    return np.where(lowest == -np.inf, -depth, lowest), np.where(highest == np.inf, reach, highest)


def store_offset(components: Components) -> np.ndarray:
    """Return the MWh added to each store's levels, since in PyPSA they may be negative and in a case not."""
    initial = components.series("Store", "e_initial") * components.series("Store", "sign")
    return 0 - np.minimum(store_limits(components)[0].min(axis=1, keepdims=True), initial).clip(max=0)


def stores_of(components: Components) -> Table:
    """Convert PyPSA's stores, which have no power limit and earn their marginal cost while they charge."""

    def get(attribute: str) -> np.ndarray:
        return components.series("Store", attribute)

    (lowest, highest), offset = store_limits(components), store_offset(components)
    sign, cyclic = get("sign"), get("e_cyclic") > 0
    initial = np.where(cyclic, np.nan, get("e_initial") * sign + offset)
    swing = np.fmax(highest.max(axis=1, keepdims=True) + offset, initial)
    # Twice what any step can move, so that only the level ever binds.
    power = np.minimum(
        2 * swing / components.weights("stores").min(), 2 * throughput.of_stores(components) + 1
    )
    fields = {
        "storage_zone": components.labels("Store", "bus"),
        "storage_capacity": highest + offset,
        "storage_level_min": lowest + offset,
        "storage_charge_max": power,
        "storage_discharge_max": power,
        "storage_charge_cost": (0 - get("marginal_cost")) / sign,
        "storage_discharge_cost": get("marginal_cost") / sign,
        "storage_loss": _loss(components, get("standing_loss"), cyclic),
        "storage_initial_level": initial,
        "storage_target": get("e_set") * sign + offset,
        "storage_cyclic": cyclic,
    }
    return Table(store_names(components), fields)


def store_names(components: Components) -> np.ndarray:
    """Return the stores' names, with "Store" in front of any that a storage unit has too."""
    names = components.names("Store")
    return np.where(np.isin(names, components.names("StorageUnit")), "Store " + names, names)
