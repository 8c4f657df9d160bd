"""The bounds that a case needs and a PyPSA network does not have: on prices, and on infinite sizes.

Each is put where it should never bind, yet no further out than the network calls for, since solvers
lose accuracy as their numbers spread.
"""

import numpy as np

from chp.case.schema import FIELDS, LARGEST
from chp.io.pypsa.components import stacked

Fields = dict[str, np.ndarray]  # those of all tables, each as (member, time)

# Beyond this a solver's tolerance of 1e-7 MW is worth real money, so only dearer offers go further.
_SANE_PRICE = 1e8
# No shortage of this size or more is cheaper to shed than to start a unit for.
_SMALLEST_SHORTAGE = 0.01  # MW
# In a loop of similar reactances, shift factors can nearly cancel, so relieving a line takes more redispatch.
_LOOP_MARGIN = 100

_SIZES = (
    *("power_min", "power_max", "link_flow_min", "link_capacity", "line_capacity"),
    *("storage_charge_max", "storage_discharge_max", "storage_inflow"),
)
# The fields that must be finite, with the infinity that means no limit in each.
MUST_BE_FINITE = {
    "power_max": np.inf,
    "power_min": -np.inf,
    "link_flow_min": -np.inf,
    "storage_charge_max": np.inf,
    "storage_discharge_max": np.inf,
    "storage_capacity": np.inf,
}


def price_cap(fields: Fields, weight: np.ndarray, meshed: bool) -> float:
    """Return a price above what serving, or absorbing, one more MWh can cost at any bus.

    That is the dearest offer, times all that can make one MWh take many: losses on the way, storage
    and ramps that reach into other steps, and redispatch around a loop.
    """
    costs = ("marginal_cost", "link_cost", "storage_discharge_cost", "storage_spill_cost")
    dearest = sum(_largest(fields[name]) for name in costs)
    leverage = _losses(fields) * _reach_in_time(fields, weight) * (_loop_leverage(fields) if meshed else 1)
    needed = max(2 * dearest * leverage, _dearest_run(fields, weight, dearest) / _SMALLEST_SHORTAGE)
    default = FIELDS["price_cap"].default
    if not needed > default:
        return default
    return min(_round_up(needed), _round_up(max(_SANE_PRICE, 100 * dearest)), LARGEST)


def ample_power(fields: Fields, demand: np.ndarray) -> float:
    """Return more MW than everything of a finite size could take or give at once, losses included."""
    finite = np.abs(demand).max(axis=1).sum() + sum(_each_largest(fields[name]).sum() for name in _SIZES)
    # A store may take in one step what it gives over all of them.
    steps = demand.shape[1] if fields["storage_capacity"].size else 1
    return min(_round_up(2 * max(finite, 1) * steps * _losses(fields)), LARGEST)


def _losses(fields: Fields) -> float:
    """Return the most MWh that must be sent for one to arrive, or the reverse, capped at 1,000."""
    # A price can pass through a port too, either way.
    efficiency = np.abs(stacked([fields["link_efficiency"], fields["port_efficiency"]]))
    efficiency = np.where(efficiency > 0, efficiency, 1.0)
    through_links = np.exp(min(np.abs(np.log(efficiency)).max(axis=1).sum(), 10))
    round_trip = fields["storage_charge_efficiency"] * fields["storage_discharge_efficiency"]
    kept = (1 - fields["storage_loss"]).prod(axis=1)
    return float(min(through_links * max(_largest(1 / round_trip), 1) * max(_largest(1 / kept), 1), 1e3))


def _reach_in_time(fields: Fields, weight: np.ndarray) -> float:
    """Return the factor by which ramps and storage can multiply the cost of one more MWh.

    Through them, one more MW in the step of least weight can take one more in every step.
    """
    ramped = np.isfinite(fields["ramp_up"]) | np.isfinite(fields["ramp_down"])
    coupled = ramped.any() or fields["storage_capacity"].size
    return float(weight.sum() / weight.min()) if coupled else 1.0


def _loop_leverage(fields: Fields) -> float:
    """Estimate the most redispatch (MW) that keeps a full line within its limit after one more MW of load."""
    reactance = np.abs(fields["line_reactance"])
    return float(_LOOP_MARGIN * reactance.sum() / reactance.min())


def _dearest_run(fields: Fields, weight: np.ndarray, dearest: float) -> float:
    """Return the most that committing one more unit can cost, per hour of the step of least weight."""
    switching = _each_largest(fields["startup_cost"]) + _each_largest(fields["shutdown_cost"])
    running = _each_largest(fields["no_load_cost"]) + dearest * _each_largest(fields["power_min"])
    return _largest((switching + running * weight.sum())[fields["committable"][:, 0]]) / weight.min()


def _each_largest(values: np.ndarray) -> np.ndarray:
    """Return each member's largest finite absolute value."""
    return np.abs(values).max(axis=-1, where=np.isfinite(values), initial=0)


def _largest(values: np.ndarray) -> float:
    return float(_each_largest(values.ravel()))


def _round_up(value: float) -> float:
    """Round up to a power of ten."""
    return float(10 ** np.ceil(np.log10(value)))
