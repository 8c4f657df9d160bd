"""PyPSA's storage units as the storage of a case, in MW and MWh at the bus whatever their `sign`."""

import numpy as np

from chp.io.pypsa.components import Components, Table, share_of


def storage_of(components: Components) -> Table:
    def get(attribute: str) -> np.ndarray:
        return components.series("StorageUnit", attribute)

    sign, cyclic, loss = get("sign"), get("cyclic_state_of_charge") > 0, get("standing_loss")
    size = get("p_nom") * sign
    if loss.any():
        # PyPSA takes no loss from the initial level.
        loss = loss * (cyclic | (np.arange(len(components.snapshots)) > 0))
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
        "storage_loss": loss,
        "storage_initial_level": np.where(cyclic, np.nan, get("state_of_charge_initial") * sign),
        "storage_target": get("state_of_charge_set") * sign,
        "storage_cyclic": cyclic,
    }
    return Table(components.names("StorageUnit"), fields)
