"""Small markets whose answers are published."""

import chp


def unit(most, cost, **more):
    return {"power_max": most, "marginal_cost": cost, **more}


def convex(zone, cost, most=10_000):
    return unit(most, cost, zone=zone, committable=False)


def with_demand(name, demand):
    case = chp.read(name)
    return case.assign(demand=0 * case.demand + demand)


def hua_baldick_1():
    units = {
        "A": unit(50, 50, power_min=10, startup_cost=100),
        "B": unit(50, 10, power_min=50, startup_cost=100),
    }
    return chp.make_case(demand=35, generators=units)


def hua_baldick_2():
    slow = unit(100, 56, no_load_cost=600, ramp_up=60, ramp_down=60, startup_limit=60)
    return chp.make_case(demand=[70, 100, 170], generators={"A": unit(100, 60), "B": slow})


def chen():
    slow = unit(
        35, 50, power_min=20, no_load_cost=30, startup_cost=1000, ramp_up=5, ramp_down=5, startup_limit=22.5
    )
    return chp.make_case(demand=[95, 100, 130], generators={"A": unit(100, 10), "B": slow})


def gribik(demand):
    units = {
        "A": {"power_max": 200, "curve": [(0, 0), (100, 6500), (200, 17500)]},
        "B": {"power_max": 200, "curve": [(0, 0), (100, 4000), (200, 13000)], "no_load_cost": 6000},
    }
    return chp.make_case(demand=demand, generators=units)


def madani():
    return chp.make_case(
        demand=0,
        bids={"high": {"price": 300, "quantity": 10}, "low": {"price": 10, "quantity": 14}},
        generators={"dear": unit(13, 100), "block": unit(12, 40, power_min=11)},
    )


def negative_prices():
    units = {
        "A": unit(100, 20, power_min=40, startup_cost=4000, shutdown_cost=2000, initial_on=True),
        "B": unit(50, 70, power_min=10, startup_cost=250, initial_on=True),
    }
    return chp.make_case(demand=[50, 120, 50, 20, 50], generators=units)


def triangle():
    return chp.make_case(
        demand={"A": 0, "B": 50, "C": 100},
        generators={zone: convex(zone, cost) for zone, cost in zip("ABC", (50, 70, 100), strict=True)},
        lines={
            a + b: {"from": a, "to": b, "reactance": 1, "capacity": mw}
            for a, b, mw in (("A", "B", 25), ("B", "C", 50), ("A", "C", 60))
        },
    )


def flow_based(ram=125):
    return chp.make_case(
        demand={"A": 0, "B": 0, "C": 400},
        zones={zone: {"region": "core"} for zone in "ABC"},
        generators={"A": convex("A", 40), "B": convex("B", 70)},
        branches={"cb": {"ptdf": {"A": 0.25, "B": -0.5, "C": -0.25}, "ram": ram}},
    )
