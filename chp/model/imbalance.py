"""Diagnose infeasibility and extreme prices. `unserved` is by how much a solution misses each priced row."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from chp.case import arrays
from chp.case.wording import refusal
from chp.errors import InfeasibleError, InputError, Problem
from chp.model.extensions import UsersParticipant, title
from chp.model.market import Market
from chp.model.priced_rows import PricedRows
from chp.participants.grid.limits import Limits

_AT_BOUND_SHARE = 1e-9
_UNSERVED_NOISE = 1e-7  # MW
_UNSERVED_NOISE_SHARE = 1e-9  # of the largest net demand


def beyond_limits(market: Market, unserved: np.ndarray) -> np.ndarray:
    """Return what makes a schedule infeasible: MW missing with all load shed, and violations of hard rows.

    It is laid out like prices, and rounding counts as none.
    """
    missed = np.where(market.is_equation, np.abs(unserved), unserved) * market.is_hard
    missing = market.with_energy(missed, market.energy(unserved) - market.sheddable)
    return np.where(missing * market.megawatts > _rounding(market), missing, 0.0)


def infeasible(market: Market, missing: np.ndarray) -> InputError:
    """Return the error for a market without a schedule. `missing` is all 0 if its LP relaxation has one."""
    hard = [(block, missing[at]) for block, at in market.blocks() if market.is_hard[at].any()]
    if problems := [_cannot_hold(block, miss) for block, miss in hard if miss.any() or not missing.any()]:
        return refusal(market.case, list(chain(*problems)), InfeasibleError)
    return _lacking_power(market, market.energy(missing))


def _cannot_hold(rows: PricedRows, miss: np.ndarray) -> Iterator[Problem]:
    advice, (names, account) = "; loosen it, or give it a penalty", rows.accounts()
    if not miss.any():
        text = "no schedule in whole numbers meets it, together with the rest of the market"
        for name in rows.hard_names():
            yield Problem(text + advice, where={"constraint": name})
    for missed_account in np.unique(account[miss > 0]):
        worst = (miss * (account == missed_account)).argmax()
        place = np.unravel_index(worst, rows.side.shape) if rows.axes else ()
        where = {str(axis.name): axis[at] for axis, at in zip(rows.axes, place, strict=True)}
        text = f"cannot hold: even if load is shed, it is missed by {miss[worst]:.6g}"
        yield Problem(text + advice, where={"constraint": names[missed_account]} | where)


def _lacking_power(market: Market, missing: np.ndarray) -> InputError:
    text = "no feasible schedule: with all load shed, {:.6g} MW are still missing"
    suspects = _forced_withdrawals(market)
    cause = f" for {' or '.join(suspects)}" if suspects else ""
    problems = list(
        arrays.locate(market.case, "demand", missing > 0, lambda at: text.format(missing[at]) + cause)
    )
    whole = Problem(f"no feasible schedule: even with all load shed, power is missing{cause}", "demand")
    return refusal(market.case, problems or [whole], InfeasibleError)


def _forced_withdrawals(market: Market) -> list[str]:
    """Name the fields, participants and constraints that can force power out of a zone at any price."""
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
    users_causes = [
        f"the {title(extension)}"
        for extension in market.extensions
        if isinstance(extension, UsersParticipant)
    ]
    users_causes += [f"the constraint '{name}'" for block in market.rows for name in block.hard_names()]
    return [cause for cause, where in present.items() if where.any()] + users_causes


def needlessly_extreme(
    market: Market, prices: np.ndarray, unserved: np.ndarray, limits: Limits
) -> np.ndarray:
    """Return which prices are at the floor with nothing spilled, at the cap with nothing shed, or past it.

    A lost-load price counts as the cap, but not in the steps of priced `limits`, which carry prices past it.
    """
    is_congested = np.isin(np.arange(len(market.time)), limits.step) & ~market.price_taker[:, None]
    cap = np.where(is_congested, market.price_cap, market.lost_load_price)
    lowest, highest = market.with_ceiling(beyond_cap=False).price_bounds
    highest = market.with_energy(highest, cap)
    close = _AT_BOUND_SHARE * np.abs(highest)
    rounding = _rounding(market)
    unserved = unserved * market.megawatts
    at_floor = market.is_equation & (prices <= lowest + close) & (unserved > -rounding)
    at_cap = (prices >= highest - close) & ((unserved < rounding) | (prices > highest + close))
    return (at_floor | at_cap) & (lowest < highest)


def _rounding(market: Market) -> float:
    return _UNSERVED_NOISE + _UNSERVED_NOISE_SHARE * float(np.abs(market.net_demand).max())
