"""Seeded tiny order books, and their answers by enumeration, in LPs that share nothing with the model."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import chp

CAP, FLOOR = 500, -200


def random_book(seed, *, orders=5, steps=2, tied_by=None):
    """The keywords of `make_case`: two zones, and every kind of order.

    The first three may be blocks that are `tied_by` "shares" in one group, or by a "common child".
    """
    rng, tranches, listed = np.random.default_rng(seed), [], {}

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def tranche(side, zone, time, low, high, **more):
        price, quantity = int(rng.integers(low, high)), int(rng.integers(5, 40))
        tranches.append(
            {"side": side, "zone": zone, "time": time, "quantity": quantity, "price": price, **more}
        )

    for zone, time, _ in product("AB", range(1, steps + 1), range(2)):
        tranche("buy", zone, time, 20, 130)
        tranche("sell", zone, time, 30, 120)
    for i in range(orders):
        side, zone, order = pick("sell", "sell", "buy"), pick("A", "B"), {"fixed_cost": pick(0, 0, 150)}
        earlier = list(listed)
        if is_block := rng.random() < 0.7:
            blocks = [name for name in earlier if listed[name]["kind"] == "block"]
            order |= {
                "kind": "block",
                "min_ratio": pick(1, 1, 0.6, 0),
                "parent": pick(None, pick(None, *blocks)),
            }
        else:
            order |= {"kind": "complex", "ramp_up": pick(None, 8), "ramp_down": pick(None, 12)}
        order["group"] = pick(None, f"below {order.get('parent')}")
        if tied_by and i < 3:
            is_block, order = True, {"kind": "block", "fixed_cost": 0, "min_ratio": pick(1, 0.5, 0.3, 0.3, 0)}
            if tied_by == "shares":
                order |= {"group": "shared", "group_shares": True}
            elif i == 2:
                order["parent"] = ["o0", "o1"]
        elif tied_by and order.get("parent"):
            order |= {"group": None, "parent": order["parent"] if tied_by == "common child" else None}
        listed[f"o{i}"] = order
        for time in pick(range(1, steps + 1), range(1, steps + 1), [steps]):
            ratio = {} if is_block else {"min_ratio": pick(0, 0.5, 1)}
            tranche(side, zone, time, *((25, 75) if side == "sell" else (55, 110)), order=f"o{i}", **ratio)
    links = {"AB": {"from": "A", "to": "B", "capacity": 10, "flow_min": -6}}
    return {"tranches": tranches, "orders": listed, "links": links, "price_cap": CAP, "price_floor": FLOOR}


class Enumeration:
    """A book's LP, with columns for tranches' shares, orders' acceptances and shares, flows and spill."""

    def __init__(self, book):
        self.tranches, self.orders = book["tranches"], book["orders"]
        self.steps = max(tranche["time"] for tranche in self.tranches)
        sizes = [len(self.tranches), len(self.orders), len(self.orders), self.steps, 2 * self.steps]
        self.x, on, share, self.flow, spill = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        self.on, self.share = (dict(zip(self.orders, columns, strict=True)) for columns in (on, share))
        self.balance = -spill.reshape(2, self.steps, -1) + np.array([-1, 1])[:, None, None] * self.flow
        self.cost = -FLOOR * spill.sum(axis=0) + [order["fixed_cost"] for order in self.orders.values()] @ on
        for x, tranche in zip(self.x, self.tranches, strict=True):
            supply = x * tranche["quantity"] * (1 if tranche["side"] == "sell" else -1)
            self.balance["AB".index(tranche["zone"]), tranche["time"] - 1] += supply
            self.cost += supply * tranche["price"]
        self.rows = np.array([row for name in self.orders for row in self._rows_of(name)])
        self.most = np.zeros(len(self.rows))
        if sharing := [self.share[name] for name, order in self.orders.items() if order.get("group_shares")]:
            self.rows, self.most = np.vstack([self.rows, sum(sharing)]), np.append(self.most, 1)

    def _parents_of(self, name):
        return np.atleast_1d(self.orders[name].get("parent") or [])

    def _rows_of(self, name):
        order, on, share = self.orders[name], self.on[name], self.share[name]
        volume = np.zeros((self.steps, len(on)))
        for x, tranche in zip(self.x, self.tranches, strict=True):
            if tranche.get("order") == name:
                volume[tranche["time"] - 1] += x * tranche["quantity"]
                yield from (
                    (x - share, share - x)
                    if order["kind"] == "block"
                    else (x - on, tranche["min_ratio"] * on - x)
                )
        yield from (share - on, order.get("min_ratio", 0) * on - share)
        yield from (share - self.share[parent] for parent in self._parents_of(name))
        for ramp, sign in ((order.get("ramp_up"), 1), (order.get("ramp_down"), -1)):
            if ramp:
                yield from sign * np.diff(volume, axis=0) - ramp * on

    def sets(self):
        """Yield every choice of accepted orders that takes at most one of each exclusive group."""
        for chosen in product([0, 1], repeat=len(self.orders)):
            groups = [
                order["group"]
                for order, on in zip(self.orders.values(), chosen, strict=True)
                if on and order.get("group") and not order.get("group_shares")
            ]
            if len(groups) == len(set(groups)):
                yield chosen

    def _bounds(self, chosen):
        on = [(accepted, accepted) for accepted in chosen]
        flows, spill = [(-6, 10)] * self.steps, [(0, 1e4)] * 2 * self.steps
        return [(0, 1)] * len(self.x) + on + [(0, 1)] * len(on) + flows + spill

    def _dispatch(self, chosen):
        balance = self.balance.reshape(2 * self.steps, -1)
        return linprog(self.cost, self.rows, self.most, balance, 0 * balance[:, 0], self._bounds(chosen))

    def cost_of(self, chosen):
        solution = self._dispatch(chosen)
        return solution.fun if solution.success else np.inf

    def has_prices(self, chosen):
        """Return whether the dispatch has duals at which no order loses, counting its children's surplus."""
        if not (solution := self._dispatch(chosen)).success:
            return False
        balance, (lower, upper) = self.balance.reshape(2 * self.steps, -1), np.array(self._bounds(chosen)).T
        names, columns = list(self.orders), np.eye(len(self.cost))
        links = [(name, parent) for name in names for parent in self._parents_of(name)]
        # The variables are the prices, the multipliers of the limits that are met, and what is handed up.
        met = np.vstack(
            [
                -self.rows[self.rows @ solution.x > self.most - 1e-9],
                columns[solution.x < lower + 1e-9],
                -columns[solution.x > upper - 1e-9],
            ]
        )
        stationary = np.vstack([balance, met, np.zeros((len(links), len(self.cost)))]).T
        losses, costs = [], []
        for name in names:
            of_order = self.on[name] + sum(
                x for x, tranche in zip(self.x, self.tranches, strict=True) if tranche.get("order") == name
            )
            handed = [(child == name) * 1 - (parent == name) for child, parent in links]
            losses.append(np.concatenate([-balance @ (of_order * solution.x), np.zeros(len(met)), handed]))
            costs.append(self.cost @ (of_order * solution.x))
        bounds = [(None, None)] * len(balance) + [(0, None)] * (len(met) + len(links))
        return linprog(
            0 * stationary[0], losses, 1e-7 - np.array(costs), stationary, self.cost, bounds
        ).success

    def answers(self):
        """Return the least cost, and the least cost of an outcome that has European prices."""
        costs = sorted((self.cost_of(chosen), chosen) for chosen in self.sets())
        return costs[0][0], next(cost for cost, chosen in costs if self.has_prices(chosen))

    def lagrangian(self, prices):
        """Return the Lagrangian dual function at these prices, with each acceptance 0 or 1."""
        cost = self.cost - np.tensordot(prices, self.balance, 2)
        solutions = (
            linprog(cost, self.rows, self.most, bounds=self._bounds(chosen)) for chosen in self.sets()
        )
        return min(solution.fun for solution in solutions if solution.success)


def madani_1():
    tranches = {
        "high": ("buy", 10, 300),
        "low": ("buy", 14, 10),
        "dear": ("sell", 13, 100),
        "whole": ("sell", 12, 40),
    }
    rows = {
        name: dict(zip(("side", "quantity", "price"), row, strict=True)) for name, row in tranches.items()
    }
    rows["whole"]["order"] = "block"
    return chp.make_case(tranches=rows, orders={"block": {"kind": "block", "min_ratio": 11 / 12}})


def madani_2():
    rows = [
        ("sell", 50, 30, None),
        ("sell", 40, 40, None),
        ("buy", 50, 130, None),
        ("sell", 200, 60, "S"),
        ("buy", 200, 90, "B"),
    ]
    return chp.make_case(
        tranches=[dict(zip(("side", "quantity", "price", "order"), row, strict=True)) for row in rows],
        orders={name: {"kind": "block"} for name in "SB"},
    )


def two_days():
    first = chp.read("auction")
    table = first[[name for name in first if name.startswith("tranche_")]].to_dataframe()
    time = pd.date_range("2024-06-01", periods=8, freq="6h", tz="Europe/Paris")
    days = [
        table.drop(columns="tranche_min_ratio").assign(
            tranche_time=time[table.tranche_time - 1 + 4 * day],
            tranche_order=np.where(table.tranche_order == "coal", f"coal {day}", ""),
        )
        for day in (0, 1)
    ]
    return chp.make_case(
        tranches=pd.concat(days, ignore_index=True),
        orders={f"coal {day}": {"kind": "block"} for day in (0, 1)},
    )


def offers(*rows, **parts):
    """Make a book from rows of side, MW, price and, optionally, a dict of further columns."""
    tranches = [
        {"side": side, "quantity": quantity, "price": price, "time": 1} | (more[0] if more else {})
        for side, quantity, price, *more in rows
    ]
    return chp.make_case(tranches=tranches, price_cap=4000, price_floor=-500, **parts)
