"""Seeded markets with users' participants and constraints, and their values by listing every choice.

The reference is an LP in SciPy with a copy of each owner's dispatch for each pattern of its binaries.
With the patterns' weights free it gives the hull value, and with binary weights the least cost.
"""

from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import Bounds, LinearConstraint, milp

import chp

STEPS, BUSES, CAP, FLOOR = 3, "ABC", 900.0, -200.0


class OpenMarket:
    """Three buses in a ring, with units, a fleet of batteries with modes, and rows of every kind."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.hours, self.demand = rng.choice([1.0, 0.5]), rng.uniform(10, 50, (3, STEPS)).round()
        self.reserve, self.capacity = rng.uniform(0, 15, STEPS).round(), rng.choice([15.0, 30.0, 500.0])
        self.units = self._table("generator", 4, least=(10, 30), most=(40, 70), cost=(10, 60), start=(0, 400))
        self.units["no_load"], self.units["inertia"] = rng.uniform(0, 200, 4).round(), rng.integers(1, 6, 4)
        self.batteries = self._table("battery", 2, least=(0, 8), most=(10, 25), cost=(0, 30), size=(10, 40))
        self.inertia, self.tonnes = rng.integers(2, 8), self.demand.sum() * rng.uniform(0.2, 0.5)
        self.interface, self.penalty = rng.uniform(0, 20), rng.choice([20.0, 150.0])

    def _table(self, dim, count, **ranges):
        columns = {name: self.rng.uniform(*ends, count).round() for name, ends in ranges.items()}
        labels = pd.Index([f"{dim[0]}{i}" for i in range(count)], name=dim)
        return pd.DataFrame(columns | {"zone": self.rng.choice(list(BUSES), count)}, labels)

    def case(self):
        names = {"least": "power_min", "most": "power_max", "cost": "marginal_cost", "start": "startup_cost"}
        units = self.units.rename(columns=names | {"no_load": "no_load_cost"}).drop(columns="inertia")
        generators = units.assign(initial_on=False).to_dict("index")
        generators["peak"] = {"zone": "A", "committable": False, "power_max": 40, "marginal_cost": 90}
        generators["peak"]["reserve_up_max"] = 0
        ring = {
            a + b: {"from": a, "to": b, "reactance": 1, "capacity": self.capacity}
            for a, b in ("AB", "BC", "CA")
        }
        return chp.make_case(
            demand=dict(zip(BUSES, self.demand, strict=True)),
            reserve=self.reserve,
            generators=generators,
            lines={name: line | {"contingency": False} for name, line in ring.items()},
            step_hours=self.hours,
            price_cap=CAP,
            price_floor=FLOOR,
        )

    def _batteries(self, model, case):
        data, axes = self.batteries.to_xarray(), [self.batteries.index, case.indexes["time"]]
        charging, selling = (
            model.add_variables(binary=True, coords=axes, name=n) for n in ("charging", "selling")
        )
        charge, sold, spare = (
            model.add_variables(0, coords=axes, name=n) for n in ("charge", "sold", "spare")
        )
        level = model.add_variables(0, coords=axes, name="level")
        model.add_constraints(charging + selling <= 1)
        model.add_constraints(charge >= data["least"] * charging)
        model.add_constraints(charge <= data["most"] * charging)
        model.add_constraints(sold >= data["least"] * selling)
        model.add_constraints(sold + spare <= data["most"] * selling)
        model.add_constraints(level <= data["size"])
        model.add_constraints(level == (1 * level).shift(time=1).fillna(0) + 0.9 * charge - sold)
        return chp.Offer(sold - charge, data["cost"] * selling, reserve_up=spare)

    def extensions(self):
        names, held = list(self.units.index), self.units.inertia.to_xarray()
        dirty = xr.DataArray([1.0, 0.5, 0.8], {"generator": ["g0", "g1", "peak"]})

        def inertia(market):
            on = market.generators.commitment.sel(generator=names)
            return (on * held).sum("generator") + 2 * market["fleet"].selling.sum("battery") >= self.inertia

        def emissions(market):
            return (market.generators.power.sel(generator=dirty.generator) * dirty).sum() <= self.tonnes

        def switching(market):
            units = market.generators
            return units.startup.sum() + units.shutdown.sel(generator=names[:2]).sum() <= 2

        def interface(market):
            return (
                market.lines.flow.sel(line="AB", drop=True) - market.lines.flow.sel(line="BC", drop=True)
                <= self.interface
            )

        def contract(market):
            units = market.generators
            return (units.power + 2 * units.reserve_up).sel(generator="g2", drop=True) == 35

        return [
            chp.Participant("fleet", self._batteries, zone=self.batteries.zone.to_dict()),
            chp.PricedConstraint("inertia", inertia, penalty=5 * self.penalty),
            chp.PricedConstraint("co2", emissions),
            chp.PricedConstraint("switching", switching),
            chp.PricedConstraint("interface", interface),
            chp.PricedConstraint("contract", contract, penalty=self.penalty / 10),
        ]

    def value(self, *, whole):
        listing = _Listing()
        for name, unit in self.units.iterrows():
            self._list_unit(listing, name, unit)
        for name, battery in self.batteries.iterrows():
            self._list_battery(listing, name, battery)
        for t in range(STEPS):
            self._list_step(listing, t)
        listing.limits |= {"co2": (-np.inf, self.tonnes), "switching": (-np.inf, 2)}
        return listing.minimum(whole)

    def _list_unit(self, listing, name, unit):
        tonnes = {"g0": 1.0, "g1": 0.5}.get(name, 0)
        for on in product((0, 1), repeat=STEPS):
            change = np.diff(on, prepend=0)
            starts, stops = (change > 0).sum(), (change < 0).sum() * (name in ("g0", "g1"))
            cost = unit.start * starts + unit.no_load * sum(on) * self.hours
            terms = {("inertia", t): unit.inertia * on[t] for t in range(STEPS)} | {
                "switching": starts + stops
            }
            weight = listing.pattern(name, cost, terms)
            for t in np.flatnonzero(on):
                in_contract = 1.0 * (name == "g2")
                terms = self._supply(unit.zone, t) | {"co2": tonnes, ("contract", t): in_contract}
                power = listing.column(unit.cost * self.hours, terms)
                reserve = listing.column(0, {("reserve", t): 1, ("contract", t): 2 * in_contract})
                listing.at_most_zero({weight: unit.least, power: -1})
                listing.at_most_zero({power: 1, reserve: 1, weight: -unit.most})

    def _list_battery(self, listing, name, battery):
        for modes in product((-1, 0, 1), repeat=STEPS):
            terms = {("inertia", t): 2 * (modes[t] == 1) for t in range(STEPS)}
            weight, level = listing.pattern(name, battery.cost * modes.count(1), terms), {}
            for t in np.flatnonzero(modes):
                power = listing.column(0, self._supply(battery.zone, t, modes[t]))
                spare = listing.column(0, {("reserve", t): 1}, np.inf if modes[t] == 1 else 0)
                level[power] = -1 if modes[t] == 1 else 0.9
                listing.at_most_zero({weight: battery.least, power: -1})
                listing.at_most_zero({power: 1, spare: 1, weight: -battery.most})
                listing.at_most_zero(level | {weight: -battery["size"]})
                listing.at_most_zero({column: -amount for column, amount in level.items()})

    def _supply(self, bus, t, sign=1):
        """In a ring of equal lines, a flow is a third of the injection at its start less that at its end."""
        flows = {a + b: ((bus == a) - (bus == b)) / 3 for a, b in ("AB", "BC", "CA")}
        terms = flows | {"balance": 1, "interface": flows["AB"] - flows["BC"]}
        return {(row, t): sign * amount for row, amount in terms.items()}

    def _list_step(self, listing, t):
        hours = self.hours
        listing.column(90 * hours, self._supply("A", t) | {"co2": 0.8}, 40)
        for bus, demand in zip(BUSES, self.demand[:, t], strict=True):
            listing.column(0, self._supply(bus, t, -1), demand, least=demand)
            listing.column(CAP * hours, self._supply(bus, t), demand)
            listing.column(-FLOOR * hours, self._supply(bus, t, -1))
        listing.column(CAP * hours, {("reserve", t): 1})
        listing.column(5 * self.penalty * hours, {("inertia", t): 1})
        for sign in (1, -1):
            listing.column(self.penalty / 10 * hours, {("contract", t): sign})
        limits = dict.fromkeys(("AB", "BC", "CA"), (-self.capacity, self.capacity))
        limits |= {"balance": (0, 0), "reserve": (self.reserve[t], np.inf), "inertia": (self.inertia, np.inf)}
        limits |= {"interface": (-np.inf, self.interface), "contract": (35, 35)}
        listing.limits |= {(row, t): ends for row, ends in limits.items()}


class _Listing:
    def __init__(self):
        self.columns, self.rows, self.limits, self.weights = [], defaultdict(dict), {}, []

    def column(self, cost, terms, most=np.inf, least=0):
        for row, amount in terms.items():
            self.rows[row][len(self.columns)] = amount
        self.columns.append((cost, least, most))
        return len(self.columns) - 1

    def pattern(self, owner, cost, terms):
        self.limits[owner] = (1, 1)
        self.weights.append(self.column(cost, terms | {owner: 1}, 1))
        return self.weights[-1]

    def at_most_zero(self, terms):
        row = len(self.limits)
        self.rows[row], self.limits[row] = dict(terms), (-np.inf, 0)

    def minimum(self, whole):
        (cost, least, most), matrix = (
            np.array(self.columns).T,
            np.zeros((len(self.limits), len(self.columns))),
        )
        for at, row in enumerate(self.limits):
            matrix[at, list(self.rows[row])] = list(self.rows[row].values())
        rows = LinearConstraint(matrix, *np.array(list(self.limits.values())).T)
        is_whole = np.isin(np.arange(len(cost)), self.weights) & whole
        return milp(
            cost,
            constraints=rows,
            bounds=Bounds(least, most),
            integrality=is_whole,
            options={"mip_rel_gap": 0},
        ).fun
