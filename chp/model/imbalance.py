"""What a solution's imbalances say about it. `unserved` is in MW and laid out like prices."""

import numpy as np

from chp.case import arrays
from chp.case.wording import refusal
from chp.errors import InfeasibleError, InputError, Problem
from chp.model.extensions import ConvexParticipant
from chp.model.market import Market
from chp.participants.grid.limits import Limits


def beyond_demand(market: Market, unserved: np.ndarray) -> np.ndarray:
    """By (zone, time), the MW that are missing even with all load shed. Rounding counts as none."""
    missing = market.split(unserved)[0] - market.sheddable
    return np.where(missing > _rounding(market), missing, 0.0)


def infeasible(market: Market, missing: np.ndarray) -> InputError:
    text = "no feasible schedule: with all load shed, {:.6g} MW are still missing"
    suspects = _forced_withdrawals(market)
    cause = f" for {' or '.join(suspects)}" if suspects else ""
    problems = list(
        arrays.locate(market.case, "demand", missing > 0, lambda at: text.format(missing[at]) + cause)
    )
    whole = Problem(f"no feasible schedule: even with all load shed, power is missing{cause}", "demand")
    return refusal(market.case, problems or [whole], InfeasibleError)


def _forced_withdrawals(market: Market) -> list[str]:
    """The fields of this case that can force power out of a zone whatever the price."""
    field = market.field
    must_fill = (field("storage_charge_max") > 0).any(axis=1)
    leaks = field("storage_cyclic") & (field("storage_loss") > 0).any(axis=1)
    present = {
        "a storage_target": field("storage_target")[must_fill] > 0,
        "a storage_level_min": field("storage_level_min")[must_fill] > 0,
        "the storage_loss of a cyclic store": leaks & must_fill,
        "a link_flow_min above 0": field("link_flow_min") > 0,
        "a link_capacity below 0": field("link_capacity") < 0,
        "lines that a line_phase_shift would overload": field("line_phase_shift") != 0,
        "a branch_ram below 0": field("branch_ram") < 0,
        "an exogenous_supply below 0": field("exogenous_supply") < 0,
        "a power_min below 0": market.fleet.power_min < 0,
    }
    own = [
        f"the participant '{each.name}'" for each in market.extensions if isinstance(each, ConvexParticipant)
    ]
    return [cause for cause, where in present.items() if where.any()] + own


def needlessly_extreme(
    market: Market, prices: np.ndarray, unserved: np.ndarray, limits: Limits
) -> np.ndarray:
    """Which prices stand at the floor with nothing spilled, or at or past the cap with nothing shed at it.

    A lost-load price counts as the cap, but not in the steps of priced `limits`, which carry prices past it.
    """
    is_congested = np.isin(np.arange(len(market.time)), limits.step) & ~market.price_taker[:, None]
    cap = np.where(is_congested, market.price_cap, market.lost_load_price)
    lowest, highest = market.price_bounds[0], market.join(cap, market.penalty)
    close, rounding = 1e-9 * np.abs(highest), _rounding(market)
    is_energy = np.arange(len(prices)) < market.net_demand.size
    at_floor = is_energy & (prices <= lowest + close) & (unserved > -rounding)
    at_cap = (prices >= highest - close) & ((unserved < rounding) | (prices > highest + close))
    return (at_floor | at_cap) & (lowest < highest)


def _rounding(market: Market) -> float:
    return 1e-7 + 1e-9 * float(np.abs(market.net_demand).max())
