"""What the fields of a case are called in a PyPSA network."""

from chp.case.wording import ForeignSource, MemberKeys
from chp.io.pypsa.components import Components
from chp.io.pypsa.storage import store_names

_KEYS = {
    **dict.fromkeys(("generator_zone", "storage_zone", "port_zone"), "bus"),
    **dict.fromkeys(("link_from", "line_from"), "bus0"),
    **dict.fromkeys(("link_to", "line_to"), "bus1"),
    **dict.fromkeys(("power_min", "link_flow_min"), "p_min_pu * p_nom"),
    **dict.fromkeys(("power_max", "link_capacity", "storage_discharge_max"), "p_max_pu * p_nom"),
    **dict.fromkeys(("link_cost", "storage_charge_cost", "storage_discharge_cost"), "marginal_cost"),
    **dict.fromkeys(("link_efficiency", "port_efficiency"), "efficiency"),
    "demand": "the loads' p_set",
    "step_hours": "the spacing of the snapshots",
    "weight": "snapshot_weightings.objective",
    "level_weight": "snapshot_weightings.stores",
    "no_load_cost": "stand_by_cost",
    "startup_cost": "start_up_cost",
    "shutdown_cost": "shut_down_cost",
    "ramp_up": "ramp_limit_up * p_nom",
    "ramp_down": "ramp_limit_down * p_nom",
    "startup_limit": "ramp_limit_start_up * p_nom",
    "shutdown_limit": "ramp_limit_shut_down * p_nom",
    "startup_power_min": "(ramp_limit_shut_down - ramp_limit_down) * p_nom",
    "shutdown_power_min": "(ramp_limit_start_up - ramp_limit_up) * p_nom",
    "initial_hours": "up_time_before or down_time_before",
    "initial_power": "p_init",
    "storage_capacity": "max_hours * p_nom",
    "storage_level_min": "the lowest level",
    "storage_charge_max": "-p_min_pu * p_nom",
    "storage_charge_efficiency": "efficiency_store",
    "storage_discharge_efficiency": "efficiency_dispatch",
    "storage_inflow": "inflow",
    "storage_spill_cost": "spill_cost",
    "storage_loss": "standing_loss",
    "storage_initial_level": "state_of_charge_initial",
    "storage_target": "state_of_charge_set",
    "storage_cyclic": "cyclic_state_of_charge",
    "line_reactance": "x_pu_eff (or r_pu_eff)",
    "line_capacity": "s_max_pu * s_nom",
    "line_phase_shift": "phase_shift",
    "line_in_service to false": "active to False",
    "same zone": "same bus",
    "the zones": "the buses",
}
_STORE = {
    **dict.fromkeys(("storage_capacity", "storage_charge_max", "storage_discharge_max"), "e_max_pu * e_nom"),
    "storage_level_min": "e_min_pu * e_nom",
    "storage_initial_level": "e_initial",
    "storage_target": "e_set",
    "storage_cyclic": "e_cyclic",
}


def source_of(components: Components, path: object) -> ForeignSource:
    stores = MemberKeys("storage", frozenset(store_names(components)), _STORE)
    return ForeignSource(path, _KEYS, [stores], {"zone": "bus", "time": "snapshot"})
