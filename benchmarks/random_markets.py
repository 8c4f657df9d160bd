"""Seeded random markets at awkward scales, for `stress.py`."""

from typing import Any

import numpy as np
import xarray as xr

import chp

KINDS = ("plain", "identical", "no demand", "scarce", "zero value", "mixed scales")
# From this seed on, markets may have 48 steps, steps of 5 or 30 minutes, capped reserve and down reserve.
FIRST_RICH = 1000
# Of those, each market with such a remainder stands on a meshed, secured grid.
GRID_EVERY, GRID_REMAINDER = 5, 3
# From this seed on, three markets in seven are short and have members of odd sizes or costs.
FIRST_ODD = 1100


def random_unit(rng: np.random.Generator, size: float, cost: float, steps: int) -> dict[str, Any]:
    def maybe(chance: float, value: Any) -> Any:
        return value if rng.random() < chance else None

    least, on = size * rng.choice([0, 0.3, 0.6, 1]), rng.random() < 0.4
    slopes = cost * np.sort(rng.random(2))
    return {
        "power_max": size,
        "power_min": least,
        "marginal_cost": cost * rng.uniform(-0.1, 1),
        "curve": maybe(0.3, [(0, 0), (size / 2, slopes[0] * size / 2), (size, slopes.sum() * size / 2)]),
        "no_load_cost": maybe(0.5, cost * size * rng.uniform(0, 0.3)),
        "startup_cost": maybe(0.7, cost * size * rng.uniform(0, 3)),
        "ramp_up": maybe(0.4, size * rng.uniform(0.1, 0.6)),
        "ramp_down": maybe(0.4, size * rng.uniform(0.1, 0.6)),
        "startup_limit": maybe(0.3, least + (size - least) * rng.random()),
        "min_up_time": rng.integers(6),
        "min_down_time": rng.integers(6),
        "initial_on": on,
        "initial_hours": maybe(0.3, rng.integers(1, 4)),
        "availability": maybe(0.1, rng.random(steps) > 0.15),
    }


def reserve_caps(rng: np.random.Generator, size: float) -> dict[str, Any]:
    names = [name for name in ("reserve_up_max", "reserve_down_max") if rng.random() < 0.5]
    return {name: size * rng.uniform(0, 0.2) for name in names}


def secured_grid(
    rng: np.random.Generator, buses: list[str], typical_flow: float, cost: float
) -> dict[int, Any]:
    """A mesh with spurs and parallel lines, whose reactances span three orders of magnitude."""
    ends = [(buses[rng.integers(i)], buses[i]) for i in range(1, len(buses))]
    ends += [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(2, len(buses) + 1))]
    share_soft, lines = rng.choice([0, 0.5, 1]), {}
    for i, (start, end) in enumerate(ends):
        capacity = typical_flow * rng.uniform(0.3, 2)
        lines[i] = {
            "from": start,
            "to": end,
            "reactance": 10 ** rng.uniform(-3, 0) * (-0.1 if rng.random() < 0.03 else 1),
            "capacity": capacity,
            "emergency_capacity": capacity * rng.choice([1, 1.3]),
            "contingency": rng.random() < 0.8,
            "overload_price": cost * rng.uniform(0.1, 10) if rng.random() < share_soft else None,
            "in_service": rng.random() > 0.03,
        }
    return lines


def has_odd_members(seed: int) -> bool:
    return seed >= FIRST_ODD and seed % 7 < 3


def add_odd_member(
    rng: np.random.Generator, parts: dict[str, Any], zones: list[str], size: float, cost: float, steps: int
) -> None:
    """Add a member of size 0, a tiny one or a huge one, whose costs need not be in proportion to its size."""
    own_size = size * rng.choice([0, 10 ** rng.uniform(-10, -5), 10 ** rng.uniform(4, 7)])
    own_cost = cost * rng.choice([1, 1, 10 ** rng.uniform(-9, -5), 10 ** rng.uniform(3, 5)])
    zone, price = rng.choice(zones), min(own_cost * rng.random(), parts["price_cap"])
    fixed_costs = {
        name: min(own_cost * size, 1e11) * rng.random() for name in ("no_load_cost", "startup_cost")
    }
    unit = {"zone": zone, "power_max": own_size, "marginal_cost": own_cost * rng.random()}
    store = {"zone": zone, "capacity": own_size, "charge_max": own_size, "discharge_max": own_size}
    choices = [
        ("generators", unit | fixed_costs),
        ("generators", unit | fixed_costs | {"power_min": min(own_size, size) / 2, "min_up_time": 2}),
        ("generators", unit | {"committable": False}),
        ("bids", {"zone": zone, "quantity": own_size, "price": price * rng.uniform(0, 1, steps)}),
        ("storage", store | {"charge_efficiency": 0.9, "discharge_cost": price / 10}),
    ]
    if len(zones) > 1:
        start, end = rng.choice(zones, 2, replace=False)
        choices.append(("links", {"from": start, "to": end, "capacity": own_size, "cost": price / 10}))
    table, member = choices[rng.integers(len(choices))]
    members = parts.setdefault(table, {})
    members[len(members)] = member


def random_market(seed: int) -> xr.Dataset:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    is_rich = seed >= FIRST_RICH
    steps = int(rng.choice([1, 2, 5, 12, 24, 48] if is_rich else [1, 2, 5, 12, 24]))
    zones = ["A", "B", "C"][: rng.choice([1, 1, 1, 2, 3])]
    on_grid = is_rich and seed % GRID_EVERY == GRID_REMAINDER
    if is_odd := has_odd_members(seed):
        steps, on_grid = min(steps, 3), on_grid or rng.random() < 0.3
    if on_grid:
        zones = ["A", *(f"bus {i}" for i in range(rng.integers(3, 20)))]

    def scales() -> tuple[float, float]:
        return 10 ** rng.uniform(-1, 4), 10 ** rng.uniform(-3, 5)

    size, cost = scales()
    units = []
    for _ in range(rng.integers(1, 6 if is_odd else 13)):
        if kind == "mixed scales":
            unit_size, unit_cost = scales()
        else:
            unit_size, unit_cost = np.clip(size * rng.uniform(0.3, 1.5), 0.1, 1e4), cost
        unit = random_unit(rng, unit_size, unit_cost, steps) | {"zone": rng.choice(zones)}
        if is_rich:
            unit |= reserve_caps(rng, unit_size)
        units += [unit] * (rng.integers(2, 4 if is_odd else 30) if kind == "identical" else 1)
    capacity = sum(unit["power_max"] for unit in units)
    load = {"no demand": 0, "scarce": 1.6}.get(kind, 0.8) * capacity / len(zones)
    parts: dict[str, Any] = {"generators": dict(enumerate(units)), "price_cap": max(1e4, 20 * cost)}
    if rng.random() < 0.4:
        parts["requirements"] = {
            kind: {"reserve": kind, "quantity": load * rng.uniform(0, 0.15, steps)}
            for kind in (["up", "down"] if is_rich and rng.random() < 0.5 else ["up"])
        }
    if rng.random() < 0.15:
        parts["storage"] = {
            0: {
                "zone": "A",
                "capacity": size,
                "charge_max": size / 3,
                "discharge_max": size / 3,
                "charge_efficiency": 0.8,
            }
        }
    ends = [
        {"from": a, "to": b, "capacity": capacity * rng.uniform(0, 0.2)}
        for a, b in zip(zones, np.roll(zones, 1), strict=True)
        if a != b
    ]
    network = rng.choice(["links", "lines"])
    parts[network] = {
        i: end | ({"reactance": rng.uniform(0.1, 1)} if network == "lines" else {})
        for i, end in enumerate(ends)
    }
    if on_grid:
        parts |= {"links": {}, "lines": secured_grid(rng, zones, capacity / len(zones), cost)}
    if is_odd:
        for _ in range(rng.integers(1, 4)):
            add_odd_member(rng, parts, zones, size, cost, steps)
        if rng.random() < 0.5:
            # Shedding is then far cheaper than the cap, and congestion can carry prices past both.
            parts["zones"] = {zone: {"lost_load_price": 20 * cost} for zone in zones}
            parts["price_cap"] *= 100
    case = chp.make_case(
        demand={zone: load * rng.uniform(0.2, 1, steps) for zone in zones},
        step_hours=rng.choice([1, 1, 1 / 4, 1 / 2, 1 / 4, 1 / 12] if is_rich else [1, 1, 1 / 4]),
        **parts,
    )
    if kind == "zero value":
        # A fixed income that cancels the hull value exactly.
        income = -chp.price(case).lower_bound / steps / float(case.step_hours)
        if abs(income) < 1e12:
            parts["generators"][-1] = {
                "zone": "A",
                "committable": False,
                "power_max": 0,
                "no_load_cost": income,
            }
            case = chp.make_case(demand=case.demand.to_pandas().T, step_hours=float(case.step_hours), **parts)
    return case
