"""PyPSA's storage units and stores as storage, in MW and MWh at the bus whatever their `sign`."""

import numpy as np

from chp.io.pypsa.components import Components, Table, share_of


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
    """PyPSA takes no loss from the initial level."""
    return loss * (cyclic | (np.arange(len(components.snapshots)) > 0)) if loss.any() else loss


def store_limits(components: Components) -> tuple[np.ndarray, np.ndarray]:
    """Each store's lowest and highest level. An infinite lowest one is put far out of reach."""
    sign, size = components.series("Store", "sign"), components.size("Store")
    lowest, highest = (
        sign * share_of(size, components.series("Store", name)) for name in ("e_min_pu", "e_max_pu")
    )
    sizes = np.concatenate([components.size(kind).ravel() for kind in ("Generator", "Link")])
    throughput = (
        np.abs(components.series("Load", "p_set")).max(axis=1).sum() + sizes[np.isfinite(sizes)].sum()
    )
    return np.maximum(
        lowest, np.where(np.isinf(lowest), -10 * throughput * components.weights("stores").sum(), lowest)
    ), highest


def store_offset(components: Components) -> np.ndarray:
    """A level in a case is never below 0, so that of a store that may be is counted from further down."""
    initial = components.series("Store", "e_initial") * components.series("Store", "sign")
    return 0 - np.minimum(store_limits(components)[0].min(axis=1, keepdims=True), initial).clip(max=0)


def stores_of(components: Components) -> Table:
    """A store has no limit on its power, and earns its marginal cost while it charges."""

    def get(attribute: str) -> np.ndarray:
        return components.series("Store", attribute)

    (lowest, highest), offset = store_limits(components), store_offset(components)
    sign, cyclic = get("sign"), get("e_cyclic") > 0
    initial = np.where(cyclic, np.nan, get("e_initial") * sign + offset)
    swing = np.fmax(highest.max(axis=1, keepdims=True) + offset, initial)
    # Twice what any step can move, so that only the level ever binds.
    power = 2 * swing / components.weights("stores").min()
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
    """One that shares its name with a storage unit gets its kind in front."""
    names = components.names("Store")
    return np.where(np.isin(names, components.names("StorageUnit")), "Store " + names, names)
