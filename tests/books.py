"""Seeded tiny order books, and their answers by enumeration, in LPs that share nothing with the model."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import chp

CAP, FLOOR = 500, -200


def random_book(seed, *, orders=5, steps=2):
    """The keywords of `make_case`: two zones, and every kind of order."""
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
        listed[f"o{i}"] = order
        for time in pick(range(1, steps + 1), range(1, steps + 1), [steps]):
            ratio = {} if is_block else {"min_ratio": pick(0, 0.5, 1)}
            tranche(side, zone, time, *((25, 75) if side == "sell" else (55, 110)), order=f"o{i}", **ratio)
    links = {"AB": {"from": "A", "to": "B", "capacity": 10, "flow_min": -6}}
    return {"tranches": tranches, "orders": listed, "links": links, "price_cap": CAP, "price_floor": FLOOR}


class Enumeration:
    """The columns are tranches' shares, orders' acceptances and shares, flows, and what is spilled."""

    def __init__(self, book):
        self.tranches, self.orders = book["tranches"], book["orders"]
        self.steps = max(each["time"] for each in self.tranches)
        sizes = [len(self.tranches), len(self.orders), len(self.orders), self.steps, 2 * self.steps]
        self.x, on, share, self.flow, spill = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        self.on, self.share = (dict(zip(self.orders, each, strict=True)) for each in (on, share))
        self.balance = -spill.reshape(2, self.steps, -1) + np.array([-1, 1])[:, None, None] * self.flow
        self.cost = -FLOOR * spill.sum(axis=0) + [each["fixed_cost"] for each in self.orders.values()] @ on
        for x, each in zip(self.x, self.tranches, strict=True):
            supply = x * each["quantity"] * (1 if each["side"] == "sell" else -1)
            self.balance["AB".index(each["zone"]), each["time"] - 1] += supply
            self.cost += supply * each["price"]
        self.rows = np.array([row for name in self.orders for row in self._rows_of(name)])

    def _rows_of(self, name):
        order, on, share = self.orders[name], self.on[name], self.share[name]
        volume = np.zeros((self.steps, len(on)))
        for x, each in zip(self.x, self.tranches, strict=True):
            if each.get("order") == name:
                volume[each["time"] - 1] += x * each["quantity"]
                yield from (
                    (x - share, share - x)
                    if order["kind"] == "block"
                    else (x - on, each["min_ratio"] * on - x)
                )
        yield from (share - on, order.get("min_ratio", 0) * on - share)
        if order.get("parent"):
            yield share - self.share[order["parent"]]
        for ramp, sign in ((order.get("ramp_up"), 1), (order.get("ramp_down"), -1)):
            yield from sign * np.diff(volume, axis=0) - ramp * on if ramp else ()

    def sets(self):
        for chosen in product([0, 1], repeat=len(self.orders)):
            groups = [
                each["group"]
                for each, on in zip(self.orders.values(), chosen, strict=True)
                if on and each["group"]
            ]
            if len(groups) == len(set(groups)):
                yield chosen

    def _bounds(self, chosen, whole):
        on = [(each * whole, each) for each in chosen]
        return (
            [(0, 1)] * len(self.x)
            + on
            + [(0, 1)] * len(on)
            + [(-6, 10)] * self.steps
            + [(0, None)] * 2 * self.steps
        )

    def cost_of(self, chosen, whole=True):
        balance = self.balance.reshape(2 * self.steps, -1)
        found = linprog(
            self.cost, self.rows, 0 * self.rows[:, 0], balance, 0 * balance[:, 0], self._bounds(chosen, whole)
        )
        return found.fun if found.success else np.inf

    def answers(self):
        """The least cost, and the least of an outcome that has European prices."""
        costs = sorted((self.cost_of(chosen), chosen) for chosen in self.sets())
        return costs[0][0], next(cost for cost, chosen in costs if cost <= self.cost_of(chosen, False) + 1e-7)

    def lagrangian(self, prices):
        """With every order accepted whole or not at all."""
        cost = self.cost - np.tensordot(prices, self.balance, 2)
        found = (
            linprog(cost, self.rows, 0 * self.rows[:, 0], bounds=self._bounds(each, True))
            for each in self.sets()
        )
        return min(each.fun for each in found if each.success)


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
