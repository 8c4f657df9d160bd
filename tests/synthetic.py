"""Seeded random units and markets."""

import numpy as np

from chp import edit, make_case
from chp.model.market import Market
from chp.oracle.dynamic import feasible


def random_unit(rng, steps, *, odd=False, barred=False):
    """Return the fields of a random unit, which often take extreme values.

    An `odd` one may have a non-convex cost curve, and a `barred` one may be unable to start or to stop.
    """

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def maybe_series(low, high):
        return pick(0.0, rng.uniform(low, high), rng.uniform(low, high), rng.uniform(low, high, steps))

    high = float(rng.integers(20, 100))
    low = pick(0.0, high, *np.round(rng.uniform(0.1, 0.8, 4) * high))
    ramp_up, ramp_down = (pick(np.inf, np.nan, 0.0, *np.round(rng.uniform(1, 40, 5))) for _ in range(2))
    unit = {
        "power_max": high,
        "power_min": pick(low, low, low, np.round(low * rng.uniform(0.6, 1, steps))),
        "marginal_cost": maybe_series(-5, 40),
        "no_load_cost": maybe_series(-20, 300),
        "ramp_up": ramp_up,
        "ramp_down": ramp_down,
        "reserve_up_max": pick(np.inf, np.inf, 0.0),
        "reserve_down_max": pick(np.inf, np.inf, 0.0),
    }
    if rng.random() < 0.25:
        unit |= {"reserve_up_max": rng.uniform(0, 30), "reserve_down_max": pick(np.inf, rng.uniform(0, 30))}
    if rng.random() < 0.6:
        points = np.unique([0, high, *np.round(rng.uniform(0, high, rng.integers(1, 4)))])
        slopes = rng.uniform(0, 30, len(points) - 1)
        slopes = slopes if odd else np.sort(slopes)
        unit["curve"] = list(zip(points, np.cumsum([0, *(slopes * np.diff(points))]), strict=True))
    if rng.random() < 0.07:
        initial = pick(np.nan, rng.uniform(low, high))
        return unit | {
            "committable": False,
            "power_min": pick(low, -low),
            "initial_power": initial,
            "curve": None,
        }

    on = bool(rng.integers(2))
    unit |= {
        "startup_cost": maybe_series(0, 600),
        "shutdown_cost": maybe_series(0, 200),
        "min_up_time": pick(0, 1, 1, 2, 3, 4, 2.5, steps, steps + 5, 168),
        "min_down_time": pick(0, 1, 1, 2, 3, 4, steps + 5),
        "initial_on": on,
        "initial_hours": pick(np.inf, 0, 1, 2, 3, 6, 200),
        "initial_power": pick(np.nan, low, high, high + 5, rng.uniform(low, high)) if on else 0.0,
        "reserve_non_spinning_max": pick(0.0, 0.0, 10.0, np.inf),
        "must_run": pick(*[False] * 10, True, rng.random(steps) < 0.2),
        "availability": pick(1, 1, 1, rng.random(steps) > 0.2, rng.choice([1, 1, 0.8, 0.5], steps)),
    }
    for limit in ("startup_limit", "shutdown_limit", "shutdown_power_limit"):
        unit[limit] = pick(np.inf, np.inf, low, low + 3, np.round(rng.uniform(low, high + 10)))
        if barred and rng.random() < 0.2:
            unit[limit] = np.round(low * rng.uniform(0.6, 1))
    for floor in ("startup_power_min", "shutdown_power_min"):
        unit[floor] = pick(*[0.0] * 7, np.round(rng.uniform(0, high + 3)))
    if rng.random() < 0.5:
        hours = np.cumsum(rng.integers(1, 4, rng.integers(1, 4)))
        unit["start_types"] = list(zip(hours, np.cumsum(rng.uniform(0, 300, len(hours))), strict=True))
    return unit


def all_reserves(quantity=10.0):
    return {kind: {"reserve": kind, "quantity": quantity} for kind in ("up", "down", "non_spinning")}


def with_products(rng, case):
    """Seven reserve products, with limits and costs for the generators and the stores."""
    directions = dict.fromkeys(("fast", "spin", "slow"), "up") | dict.fromkeys(("dip", "drop"), "down")
    directions |= dict.fromkeys(("quick", "cold"), "non_spinning")
    minutes, steps = (5, 10, np.inf, 10, 30, 10, 30), case.sizes["time"]

    def offer(*most, spinning_only=False):
        names = [name for name, way in directions.items() if not spinning_only or way != "non_spinning"]
        costs = (0.0, 0.0, rng.uniform(0, 8), rng.uniform(0, 8, steps))
        return {
            "reserve_max": {name: rng.choice([*most, rng.uniform(0, 20)]) for name in names},
            "reserve_cost": {name: costs[rng.integers(4)] for name in names},
        }

    committable = case.committable.to_series()
    return edit(
        edit(case, requirements=None),
        reserves={
            name: {"direction": way, "minutes": within, "hours": rng.choice([0, 0.25, 1])}
            for (name, way), within in zip(directions.items(), minutes, strict=True)
        },
        requirements={
            "fastest": {"reserve": "fast", "quantity": rng.uniform(0, 5, steps)},
            "spinning": {"reserves": ["fast", "spin"], "quantity": rng.uniform(4, 10, steps)},
            "upward": {"reserves": ["fast", "spin", "slow", "quick"], "quantity": rng.uniform(8, 20, steps)},
            "dips": {"reserve": "dip", "quantity": 2, "penalty": 80},
            "downward": {"reserve": "down", "quantity": rng.uniform(2, 9, steps)},
            "standing": {"reserve": "non_spinning", "quantity": rng.uniform(0, 8, steps)},
        },
        generators={
            name: offer(np.nan, np.nan, 0, spinning_only=not can) for name, can in committable.items()
        },
        storage={name: offer(np.inf, 0) for name in case.indexes.get("storage", ())},
    )


def without_stuck_units(case):
    market = Market(case)
    return (
        case.drop_sel(generator=market.unit_names[~feasible(market.units)]) if len(market.unit_at) else case
    )


def fleet_case(rng, count, steps, *, odd=False, barred=False, step_hours=1.0):
    """Many random units, spread over zones so that they face different prices."""
    names = [f"z{i}" for i in range(8)]
    units = {
        f"g{i}": random_unit(rng, steps, odd=odd, barred=barred) | {"zone": names[i % len(names)]}
        for i in range(count)
    }
    demand = {zone: np.zeros(steps) for zone in names}
    return make_case(demand=demand, generators=units, requirements=all_reserves(), step_hours=step_hours)


def random_prices(rng, market):
    """Return a price vector that is spiky and at times negative, with reserve prices that are often 0."""
    shape = market.net_demand.shape
    energy = rng.uniform(10, 50, (shape[0], 1)) + rng.normal(0, 30, shape) * rng.choice([0.2, 1, 2], shape)
    others = [
        rng.uniform(0, 25, rows.side.shape) * (rng.random(rows.side.shape) < 0.5) / rows.megawatts
        for rows in market.rows
    ]
    return market.vector(energy, others)


def random_market(rng, *, units=4, steps=4, odd=False):
    """A small market with everything switched on."""
    zones = ["A", "B", "C", "D", "E", "F", "X"]

    def series(low, high):
        return np.round(rng.uniform(low, high, steps), 1)

    generators = {f"g{i}": random_unit(rng, steps, odd=odd) | {"zone": zones[i % 6]} for i in range(units)}
    generators["g0"] |= {"heat_rate": {"gas": 2.0, "oil": 2.5}, "no_load_heat": {"gas": 9.0, "oil": 12.0}}
    for zone in zones[:6]:
        cost = series(30, 120)
        generators[f"convex {zone}"] = {
            "zone": zone,
            "committable": False,
            "power_max": series(20, 70),
            "marginal_cost": cost,
        }
    generators["wind"] = {
        "zone": "B",
        "committable": False,
        "power_min": series(0, 5),
        "power_max": series(5, 80),
    }
    case = make_case(
        step_hours=rng.choice([1.0, 1.0, 0.5]),
        price_cap=500,
        price_floor=-100,
        demand={zone: series(5, 60) for zone in zones[:6]},
        zones={
            **{
                zone: {"region": "core", "exogenous_supply": series(0, 10), "co2_price": series(0, 20)}
                for zone in "ABC"
            },
            "X": {"price_taker": True, "observed_price": series(10, 70)},
        },
        generators=generators,
        fuels={"gas": {"price": series(3, 12), "co2": 0.2}, "oil": {"price": series(3, 12), "co2": 0.3}},
        requirements={
            "up": {"quantity": series(0, 12)},
            "up in A and B": {"quantity": series(0, 4), "zones": ["A", "B"]},
            "down": {"reserve": "down", "quantity": series(0, 8)},
            "standing": {"reserve": "non_spinning", "quantity": series(0, 8)},
        },
        bids={
            f"b{i}": {"zone": zones[i // 2], "price": series(10, 150), "quantity": series(0, 20)}
            for i in range(3)
        },
        storage={
            "pump": {
                **{"zone": "A", "capacity": 40, "charge_max": 15, "discharge_max": 20, "initial_level": 15},
                **{
                    "charge_efficiency": 0.9,
                    "discharge_efficiency": 0.8,
                    "charge_cost": 1,
                    "discharge_cost": 2,
                },
                "target": [np.nan] * (steps - 1) + [rng.uniform(8, 20)],
            },
            "lake": {
                **{
                    "zone": "E",
                    "capacity": series(25, 30),
                    "level_min": 2,
                    "discharge_max": 10,
                    "spill_cost": 0.5,
                },
                **{"inflow": series(1, 20), "loss": 0.02, "cyclic": True},
            },
        },
        links={
            "C>D": {"from": "C", "to": "D", "capacity": series(0, 20)},
            "D>C": {"from": "D", "to": "C", "capacity": series(0, 20), "efficiency": 0.95, "cost": 0.5},
            "X-A": {"from": "X", "to": "A", "capacity": 15, "flow_min": -10},
        },
        lines={
            a + b: {"from": a, "to": b, "reactance": rng.uniform(0.1, 1), "capacity": series(3, 30)}
            for a, b in ("DE", "EF", "FD", "ED")
        },
        branches={
            f"cb{i}": {
                "ptdf": {zone: rng.uniform(-0.5, 0.5, steps) for zone in "ABC"},
                "ram": np.where(rng.random(steps) < 0.25, np.nan, series(1, 15)),
            }
            for i in range(5)
        },
    )
    return without_stuck_units(case)
