"""Revenue and cost of every participant under a schedule, and the best that each could do."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.errors import InputError
from chp.model.market import Market
from chp.model.participant import Account, Solved
from chp.model.plans import Plans
from chp.oracle.convex import ConvexResponse
from chp.oracle.fleet import Oracle
from chp.oracle.milp import added_costs
from chp.solver.program import pick


def unit_plans(market: Market, schedule: xr.Dataset) -> Plans:
    """The units' part of a schedule."""
    at = market.unit_at
    sold = np.zeros((len(at), market.products, len(market.time)))
    sold[:, 0], on = schedule["power"].values[at], schedule["commitment"].values[at] > 0.5
    if len(market.requirement):
        sold[:, 1 + market.reserves] = schedule["reserve_held"].values[:, at].transpose(1, 0, 2)
    cost = market.units.step_cost(on, sold[:, 0]) + np.nan_to_num(added_costs(market, at, on * 1.0, sold))
    return Plans(np.arange(len(at)), on, sold, cost)


def cleared(market: Market, schedule: xr.Dataset, prices: np.ndarray) -> list[tuple[str, Account]]:
    """Accounts by kind: the units, the convex participants, then the operator's own positions."""
    worth, plans = market.worth(prices), unit_plans(market, schedule)
    revenue = plans.profit(worth, market.units.zone) + plans.cost
    of_units = Account(list(map(str, market.unit_names)), revenue, plans.cost, market.units.zone)
    accounts = [("generator", of_units)]
    accounts += [(each.kind, each.account(schedule, worth[:, 0])) for each in market.participants]
    accounts.append(("imbalance", _imbalance(market, schedule, worth[:, 0])))
    if market.price_taker.any():
        accounts.append(("price_taker", _price_takers(market, schedule, worth[:, 0])))
    if len(market.requirement):
        accounts.append(("reserve", _reserve(market, schedule, plans, market.split(prices)[1])))
    return accounts


def _imbalance(market: Market, schedule: xr.Dataset, worth: np.ndarray) -> Account:
    shed, spilled = schedule["shed"].values, schedule["spilled"].values
    revenue = (worth * (shed - spilled)).sum()
    cost = (market.hours * (market.lost_load_price * shed - market.floor * spilled)).sum()
    return Account(["shed and spilled"], np.array([revenue]), np.array([cost]))


def _price_takers(market: Market, schedule: xr.Dataset, worth: np.ndarray) -> Account:
    taker, supply = market.price_taker, schedule["external_supply"].values
    revenue, cost = (
        (each * supply)[taker].sum(axis=1) for each in (worth, market.lost_load_price * market.hours)
    )
    return Account(list(map(str, market.zone[taker])), revenue, cost, np.flatnonzero(taker))


def _reserve(market: Market, schedule: xr.Dataset, plans: Plans, price: np.ndarray) -> Account:
    """The operator keeps what it does not pay for reserve that is missing, and bears the shortfall's cost."""
    counts = market.counts_towards[: market.products - 1, market.units.zone]
    missing = market.required - np.einsum("rgq,grt->qt", counts, plans.quantity[:, 1:])
    cost = (market.penalty * schedule["reserve_short"].values) @ market.hours
    return Account(list(map(str, market.requirement)), (price * missing) @ market.hours, cost)


def total_cost(market: Market, schedule: xr.Dataset) -> float:
    return float(sum(account.cost.sum() for _, account in cleared(market, schedule, 0 * market.payment)))


def best_profits(oracle: Oracle, prices: np.ndarray, near: xr.Dataset | None = None) -> np.ndarray:
    """(3.4) for each unit, then each convex participant's members from their primal rows, then shedding.

    A result `near` these prices, such as their own, spares a grid most of the work.
    """
    market = oracle.market
    worth = market.worth(prices)
    profits = [oracle.respond(prices).profit(worth, oracle.zone)[oracle.twin]]
    profits += _of_convex_participants(market, worth[:, 0], near)
    shedding = (worth[:, 0] - market.lost_load_price * market.hours).clip(0)[~market.price_taker]
    return np.concatenate([*profits, [(shedding * market.sheddable[~market.price_taker]).sum()]])


def _of_convex_participants(market: Market, worth: np.ndarray, near: xr.Dataset | None) -> list[np.ndarray]:
    profits = {each: each.best_profit(worth, near) for each in market.participants}
    if by_lp := [each for each, profit in profits.items() if profit is None]:
        response = ConvexResponse(by_lp)
        if (x := response.solve(worth)) is None:
            raise InputError("at these prices a participant without limits could earn an unbounded profit")
        solved = Solved(lambda name: pick(x, response.program.columns[name]), lambda name: np.zeros(0))
        for participant in by_lp:
            account = participant.account(xr.Dataset(participant.quantities(solved)), worth)
            profits[participant] = account.revenue - account.cost
    return [each for each in profits.values() if each is not None]


def lagrangian(oracle: Oracle, prices: np.ndarray, near: xr.Dataset | None = None) -> float:
    """(3.3) and (A.2): a lower bound on the cost of any schedule."""
    return float(prices @ oracle.market.payment - best_profits(oracle, prices, near).sum())


def ledger(oracle: Oracle, schedule: xr.Dataset, prices: np.ndarray, near: xr.Dataset) -> pd.DataFrame:
    """One row for each participant, generators first. The technology of any other is its kind."""
    market = oracle.market
    zone_names = np.array([*map(str, market.zone), ""], object)
    accounts = [
        pd.DataFrame(
            {
                "name": account.names,
                "kind": kind,
                "technology": kind,
                "zone": zone_names[account.zone],
                "revenue": account.revenue,
                "cost": account.cost,
                "loss": account.loss,
            }
        )
        for kind, account in cleared(oracle.market, schedule, prices)
    ]
    table, best = pd.concat(accounts, ignore_index=True), best_profits(oracle, prices, near)
    # Spilling, reserve that falls short and trade at an observed price can earn nothing at prices within Q.
    table["best_profit"] = np.pad(best, (0, len(table) - len(best)))
    generators = np.concatenate([market.unit_at, market.convex_at])
    table.loc[table.index[: len(generators)], "technology"] = market.field("technology")[generators]
    rows = _ledger_rows(oracle, len(table))
    for tied in np.flatnonzero(np.bincount(rows) > 1):
        together = table[rows == tied]
        table.loc[together.index, "name"] = " + ".join(together.name)
        for label in ("technology", "zone"):
            if together[label].nunique() > 1:
                table.loc[together.index, label] = ""
    table = (
        table.astype({"loss": float})
        .groupby(rows)
        .agg(
            dict.fromkeys(("name", "kind", "technology", "zone", "loss"), "first")
            | dict.fromkeys(("revenue", "cost", "best_profit"), "sum")
        )
    )
    return table.assign(loss=table.loss.fillna((table.cost - table.revenue).clip(lower=0)))


def _ledger_rows(oracle: Oracle, accounts: int) -> np.ndarray:
    """The row of each account. Units that a user's rows tie together have one best profit, so one row."""
    market, row = oracle.market, np.arange(accounts)
    generators = np.concatenate([market.unit_at, market.convex_at])
    row[: len(generators)] = generators
    block = oracle.block[oracle.twin]
    for tied in np.flatnonzero(np.bincount(oracle.block) > 1):
        row[: len(block)][block == tied] = market.unit_at[block == tied][0]
    return row


def traders(market: Market) -> set[str]:
    """The kinds of participant that are made whole for a loss."""
    return {"generator", *(each.kind for each in market.participants if not each.is_network)}


def network_shortfall(market: Market, table: pd.DataFrame) -> float:
    """By how much the rents of all networks in a ledger fall short of their costs."""
    own = table[table.kind.isin([each.kind for each in market.participants if each.is_network])]
    return max(0.0, float((own.cost - own.revenue).sum()))
