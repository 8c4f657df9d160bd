"""Revenue and cost of every participant under a schedule, and the best that each could do.

A member's terms are its contributions to the priced rows. Its revenue is always its terms times the prices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from chp.errors import InputError
from chp.model.abilities import BestProfit
from chp.model.algebra import membership
from chp.model.market import Market
from chp.model.participant import Accounts, BaseParticipant, in_own_place
from chp.model.plans import Plans
from chp.model.priced_rows import ENERGY, PricedRows
from chp.model.result_axes import values_on
from chp.oracle.fleet import Oracle
from chp.oracle.members import Members
from chp.oracle.milp import added_costs
from chp.oracle.profit_problem import UnboundedProfit

_NO_ZONE = -1


class Account(NamedTuple):
    """The terms and costs of some members of one kind. `terms` is by (member, price)."""

    kind: str
    names: list[str]
    terms: sp.csr_array
    cost: np.ndarray
    zone: np.ndarray | int = _NO_ZONE
    is_network: bool = False
    traders: "tuple[Account, np.ndarray] | None" = None  # as in a participant's `Accounts`
    consumption: np.ndarray | float = 0.0

    def loss(self, worth: np.ndarray) -> np.ndarray | float:
        """Return each member's sum of its traders' losses, or NaN if each member is just one trader."""
        if not self.traders:
            return np.nan
        traders, member = self.traders
        return np.bincount(member, (traders.cost - traders.terms @ worth).clip(0), len(self.names))


def sold_by_generators(market: Market, result: xr.Dataset) -> np.ndarray:
    """The MW in a result, by (generator, product, time)."""
    sold = np.zeros((len(market.generator), market.products, len(market.time)))
    sold[:, 0] = result["power"].values
    if len(market.reserves):
        sold[:, 1:] = result["reserve_held"].values.transpose(1, 0, 2)
    return sold


def unit_plans(market: Market, schedule: xr.Dataset) -> Plans:
    """Return each unit's plan in a schedule, with its cost."""
    at = market.unit_at
    on = schedule["commitment"].values[at] > 0.5
    return costed_plans(market, np.arange(len(at)), on, sold_by_generators(market, schedule)[at])


def costed_plans(market: Market, unit: np.ndarray, on: np.ndarray, sold: np.ndarray) -> Plans:
    units = market.units.take(unit)
    added = np.nan_to_num(added_costs(market, market.unit_at[unit], on * 1.0, sold))
    return Plans(unit, on, sold, units.step_cost(on, sold[:, 0]) + units.cost_of_reserve(sold[:, 1:]) + added)


def cleared(market: Market, schedule: xr.Dataset) -> list[Account]:
    """Return the accounts of the units, of the participants, and then of the operator's own positions."""
    plans, names = unit_plans(market, schedule), list(map(str, market.unit_names))
    terms = market.fleet_terms.take(market.unit_at).terms(plans)
    accounts = [Account("generator", names, terms, plans.cost, market.units.zone)]
    accounts += [
        _account(market, participant, participant.accounts(schedule)) for participant in market.participants
    ]
    lacking = market.side - sum(account.terms.sum(axis=0) for account in accounts)
    accounts += _imbalances(market, schedule)
    return accounts + [_of_rows(schedule, block, at, lacking) for block, at in market.blocks()]


def _account(market: Market, participant: BaseParticipant, accounts: Accounts) -> Account:
    in_rows = [
        amounts @ market.terms[name].T
        for name, amounts in accounts.quantities.items()
        if name in market.terms
    ]
    traders = None
    if accounts.traders:
        of_traders, member = accounts.traders
        traders = _account(market, participant, of_traders), member
    zone = _NO_ZONE if participant.is_network else _only_zone(accounts, len(market.time))
    terms = sp.csr_array(sum(in_rows[1:], in_rows[0]))
    return Account(
        participant.kind,
        accounts.names,
        terms,
        accounts.cost,
        zone,
        participant.is_network,
        traders,
        accounts.consumption,
    )


def _only_zone(accounts: Accounts, steps: int) -> np.ndarray:
    """Return each member's zone, or `_NO_ZONE` unless it trades in exactly one."""
    entries = accounts.quantities[ENERGY] if accounts.zones is None else accounts.zones
    zone = entries.indices // (steps if accounts.zones is None else 1)
    member = np.arange(entries.shape[0]).repeat(np.diff(entries.indptr))
    some_zone = np.full(entries.shape[0], _NO_ZONE)
    some_zone[member] = zone
    return np.where(np.bincount(member, zone != some_zone[member], len(some_zone)), _NO_ZONE, some_zone)


def _imbalances(market: Market, schedule: xr.Dataset) -> Iterator[Account]:
    shed, spilled, in_balances = schedule["shed"].values, schedule["spilled"].values, market.terms[ENERGY].T
    cost = (market.hours * (market.lost_load_price * shed - market.floor * spilled)).sum()
    terms = sp.csr_array((shed - spilled).reshape(1, -1)) @ in_balances
    yield Account("imbalance", ["shed and spilled"], terms, np.array([cost]))
    if len(taker := np.flatnonzero(market.price_taker)):
        supply = schedule["external_supply"].values[taker]
        terms = in_own_place(taker, supply, len(market.zone))
        cost = market.lost_load_price[taker] * supply @ market.hours
        yield Account("price_taker", list(map(str, market.zone[taker])), terms @ in_balances, cost, taker)


def _of_rows(schedule: xr.Dataset, rows: PricedRows, at: slice, lacking: np.ndarray) -> Account:
    """Return the operator's account for a block of priced rows.

    The operator is credited with the price of whatever the members do not supply, and bears the penalty for
    any shortfall.
    """
    (names, account), place = rows.accounts(), np.arange(at.start, at.stop)
    terms = sp.csr_array((lacking[at], (account, place)), shape=(len(names), len(lacking)))
    missed = values_on(schedule[rows.shortfall], rows.axes) if rows.shortfall else 0 * rows.side
    return Account(rows.kind, names, terms, membership(account, len(names)) @ rows.cost_of(missed).ravel())


def total_cost(market: Market, schedule: xr.Dataset) -> float:
    return float(sum(account.cost.sum() for account in cleared(market, schedule)))


def best_profits(oracle: Oracle, prices: np.ndarray, near: xr.Dataset | None = None) -> np.ndarray:
    """Return the best profit (3.4) of each unit, then of each participant's members, then of shedding.

    Those of members come from their primal rows. On a grid, a result `near` these prices, such as the one
    that they come from, saves most of the work.
    """
    market, worth = oracle.market, oracle.market.worth(prices)
    profits = [oracle.terms.profit(oracle.respond(prices), worth)[oracle.twin]]
    profits += _of_participants(oracle, prices, near)
    shedding = (market.energy(worth) - market.lost_load_price * market.hours).clip(0)[~market.price_taker]
    return np.concatenate([*profits, [(shedding * market.sheddable[~market.price_taker]).sum()]])


def _of_participants(oracle: Oracle, prices: np.ndarray, near: xr.Dataset | None) -> list[np.ndarray]:
    market, worth = oracle.market, oracle.market.worth(prices)
    profits = {
        participant: participant.best_profit(market.worth_by_quantity(prices), near)
        for participant in market.having(BestProfit)
    }
    by_lp = [
        participant
        for participant in market.participants
        if participant.is_convex and participant not in profits
    ]
    for members in (oracle.members, Members(market, [], by_lp)):
        try:
            solved = members.solved(members.respond(worth))
        except UnboundedProfit as error:
            raise InputError(str(error).replace("at some prices", "at these prices")) from None
        for participant in members.participants:
            account = _account(
                market, participant, participant.accounts(xr.Dataset(participant.quantities(solved)))
            )
            profits[participant] = account.terms @ worth - account.cost
    return [profits[participant] for participant in market.participants]


def lagrangian(oracle: Oracle, prices: np.ndarray, near: xr.Dataset | None = None) -> float:
    """Return the Lagrangian (3.3) and (A.2) at these prices: a lower bound on the cost of any schedule."""
    return float(prices @ oracle.market.payment - best_profits(oracle, prices, near).sum())


def ledger(oracle: Oracle, accounts: list[Account], prices: np.ndarray, near: xr.Dataset) -> pd.DataFrame:
    """Return a table of each member's revenue, cost, loss and best profit, generators first.

    The technology of any other member is its kind. What constraints charge for flows goes back to the network
    as congestion rent. That is `returned`, and is part of its revenue and of its best profit alike.
    """
    market = oracle.market
    table = pd.concat(
        [_as_table(market, account, market.worth(prices)) for account in accounts], ignore_index=True
    )
    # Spilling, rows that are missed and trade at an observed price can earn nothing within `price_bounds`.
    best = best_profits(oracle, prices, near)
    table["best_profit"] = np.pad(best, (0, len(table) - len(best))) + table.returned
    generators = np.concatenate([market.unit_at, market.convex_at])
    table.loc[table.index[: len(generators)], "technology"] = market.field("technology")[generators]
    table = _with_tied_units_joined(table, _ledger_rows(oracle, len(table)))
    return table.assign(loss=table.loss.fillna((table.cost - table.revenue).clip(lower=0)))


def _as_table(market: Market, account: Account, worth: np.ndarray) -> pd.DataFrame:
    for_rows = account.terms @ market.with_energy(worth, 0.0)
    returned = -for_rows if account.is_network else 0.0
    of_constraints = worth * market.vector(False, [block.kind == "constraint" for block in market.rows])
    return pd.DataFrame(
        {
            "name": account.names,
            "kind": account.kind,
            "technology": account.kind,
            "zone": np.array([*map(str, market.zone), ""], object)[account.zone],
            "revenue": account.terms @ worth + returned,
            "constraint_revenue": account.terms @ of_constraints + returned,
            "returned": returned,
            "cost": account.cost,
            "loss": account.loss(worth),
        }
    )


def _with_tied_units_joined(table: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    for tied in np.flatnonzero(np.bincount(rows) > 1):
        together = table[rows == tied]
        table.loc[together.index, "name"] = " + ".join(together.name)
        for label in ("technology", "zone"):
            if together[label].nunique() > 1:
                table.loc[together.index, label] = ""
    first = dict.fromkeys(("name", "kind", "technology", "zone", "loss"), "first")
    return table.astype({"loss": float}).groupby(rows).agg(dict.fromkeys(table.columns, "sum") | first)


def _ledger_rows(oracle: Oracle, accounts: int) -> np.ndarray:
    """Return each account's ledger row. Units tied by a user's constraint share a best profit and a row."""
    market, row = oracle.market, np.arange(accounts)
    generators = np.concatenate([market.unit_at, market.convex_at])
    row[: len(generators)] = generators
    block = oracle.block[oracle.twin]
    for tied in np.flatnonzero(np.bincount(oracle.block) > 1):
        row[: len(block)][block == tied] = market.unit_at[block == tied][0]
    return row


def traders(market: Market) -> set[str]:
    """The kinds of participant that are made whole for a loss."""
    kinds = {participant.kind for participant in market.participants if not participant.is_network}
    return {"generator", *kinds}


def network_shortfall(market: Market, table: pd.DataFrame) -> float:
    """By how much the rents of all networks in a ledger fall short of their costs."""
    kinds = [participant.kind for participant in market.participants if participant.is_network]
    networks = table[table.kind.isin(kinds)]
    return max(0.0, float((networks.cost - networks.revenue).sum()))
