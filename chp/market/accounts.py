"""Revenue and cost of every participant under a schedule, and the best that each could do."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.errors import InputError
from chp.model.commitment import BestResponse
from chp.model.market import Market
from chp.model.participants.base import Account, Solved
from chp.model.plans import Plans
from chp.model.program import pick
from chp.oracle.fleet import Oracle


def unit_plans(market: Market, schedule: xr.Dataset) -> Plans:
    """The units' part of a schedule."""
    at = market.unit_at
    sold = np.zeros((len(at), market.products, len(market.time)))
    sold[:, 0], on = schedule["power"].values[at], schedule["commitment"].values[at] > 0.5
    if len(market.requirement):
        sold[:, 1 + market.reserves] = schedule["reserve_held"].values[:, at].transpose(1, 0, 2)
    return Plans(np.arange(len(at)), on, sold, market.units.cost(on, sold[:, 0]))


def cleared(market: Market, schedule: xr.Dataset, prices: np.ndarray) -> list[tuple[str, Account]]:
    """Accounts by kind: the units, the convex participants, then the operator's own positions."""
    worth, plans = market.worth(prices), unit_plans(market, schedule)
    revenue = plans.profit(worth, market.units.zone) + plans.cost
    accounts = [("generator", Account(list(map(str, market.unit_names)), revenue, plans.cost))]
    accounts += [(each.kind, each.account(schedule, worth[:, 0])) for each in market.participants]

    hours, shed, spilled = market.hours, schedule["shed"].values, schedule["spilled"].values
    cost = (hours * (market.cap * shed - market.floor * spilled)).sum()
    accounts.append(
        (
            "imbalance",
            Account(
                ["shed and spilled"], np.array([(worth[:, 0] * (shed - spilled)).sum()]), np.array([cost])
            ),
        )
    )
    if (taker := market.price_taker).any():
        bought = schedule["external_supply"].values
        earned, paid = ((each * bought)[taker].sum(axis=1) for each in (worth[:, 0], market.cap * hours))
        accounts.append(("price_taker", Account(list(map(str, market.zone[taker])), earned, paid)))
    if len(market.requirement):
        counts = market.counts[: market.products - 1, market.units.zone]
        missing = market.required - np.einsum("rgq,grt->qt", counts, plans.quantity[:, 1:])
        earned, paid = (
            (market.split(prices)[1] * missing) @ hours,
            market.price_cap * schedule["reserve_short"].values @ hours,
        )
        accounts.append(("reserve", Account(list(map(str, market.requirement)), earned, paid)))
    return accounts


def total_cost(market: Market, schedule: xr.Dataset) -> float:
    return float(sum(account.cost.sum() for _, account in cleared(market, schedule, 0 * market.payment)))


def best_profits(oracle: Oracle, prices: np.ndarray) -> np.ndarray:
    """(3.4) for each unit, then each member of the convex participants, from their primal models."""
    market = oracle.market
    worth = market.worth(prices)
    profits = [oracle.respond(prices).profit(worth, oracle.zone)[oracle.twin]]
    if market.participants:
        response = BestResponse(market)
        x = response.solve(worth[:, 0])
        if x is None:
            raise InputError("at these prices a participant without limits could earn an unbounded profit")
        solved = Solved(lambda name: pick(x, response.program.columns[name]), lambda name: np.zeros(0))
        for participant in market.participants:
            account = participant.account(xr.Dataset(participant.quantities(solved)), worth[:, 0])
            profits.append(account.revenue - account.cost)
    return np.concatenate(profits)


def lagrangian(oracle: Oracle, prices: np.ndarray) -> float:
    """(3.3) and (A.2): a lower bound on the cost of any schedule."""
    return float(prices @ oracle.market.payment - best_profits(oracle, prices).sum())


def ledger(oracle: Oracle, schedule: xr.Dataset, prices: np.ndarray) -> pd.DataFrame:
    """One row for each participant, generators first in the case's order."""
    market = oracle.market
    table = pd.concat(
        [
            pd.DataFrame(
                {"name": account.names, "kind": kind, "revenue": account.revenue, "cost": account.cost}
            )
            for kind, account in cleared(market, schedule, prices)
        ],
        ignore_index=True,
    )
    # Shedding, spilling and trade at an observed price can earn nothing at prices within Q.
    best = best_profits(oracle, prices)
    table["best_profit"] = np.pad(best, (0, len(table) - len(best)))
    # Units that a user's rows tie together have one best profit between them.
    group = np.arange(len(table))
    generators = np.concatenate([market.unit_at, market.convex_at])
    group[: len(generators)] = generators
    block = oracle.block[oracle.twin]
    for tied in np.flatnonzero(np.bincount(oracle.block) > 1):
        group[: len(block)][block == tied] = market.unit_at[block == tied][0]
    rules = {"name": " + ".join, "kind": "first", "revenue": "sum", "cost": "sum", "best_profit": "sum"}
    return table.groupby(group).agg(rules)
