"""The generators as a rule pretends that they are, so that an LP can price them."""

import numpy as np
import xarray as xr

from chp.model.market import Market
from chp.model.units import Units
from chp.scheduling.given import was_given


def scheduled_commitment(market: Market, schedule: xr.Dataset) -> np.ndarray:
    """Return the commitment by (generator, time). Indifferent units are on, unless a user set them off."""
    kept_on = market.fleet.must_on | (
        market.fleet.may_on & market.indifferent[:, None] & (not was_given(schedule))
    )
    return (schedule["commitment"].values > 0.5) | kept_on


def only_while_on(fleet: Units, on: np.ndarray) -> Units:
    """Return the fleet with each generator out of service wherever it is not `on`."""
    limits = {name: getattr(fleet, name) * on for name in ("power_min", "power_max", "base_cost")}
    return fleet._replace(
        **limits, width=fleet.width * on[..., None], slope=fleet.slope * on[..., None], may_on=on
    )


def without_minimum(fleet: Units, freed: np.ndarray, slope: np.ndarray) -> Units:
    """Turn the `freed` MW of the minimum output into a first segment with this slope.

    The cost of any output that was feasible before is unchanged.
    """
    keeps_floors = ~freed.any(axis=1)
    return fleet._replace(
        power_min=fleet.power_min - freed,
        base_cost=fleet.base_cost - slope * freed,
        width=np.concatenate([freed[..., None], fleet.width], axis=2),
        slope=np.concatenate([(slope * (freed > 0))[..., None], fleet.slope], axis=2),
        startup_floor=fleet.startup_floor * keeps_floors,
        shutdown_floor=fleet.shutdown_floor * keeps_floors,
    )


def marginal_cost_at_minimum(market: Market) -> np.ndarray:
    """Return the cost of the first MW above the minimum output.

    For a unit with only one output, it is the average cost without the no-load cost.
    """
    fleet = market.fleet
    running_cost = fleet.base_cost - market.field("no_load_cost") * market.hours
    average = np.divide(
        running_cost, fleet.power_min, out=np.zeros(running_cost.shape), where=fleet.power_min > 0
    )
    return np.where(fleet.width.any(axis=2), fleet.first_slope(), average)
