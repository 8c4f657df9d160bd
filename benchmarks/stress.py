"""Price seeded random markets at awkward scales. python benchmarks/stress.py [COUNT [FIRST [CHECK_EVERY]]]

Each must end optimal, or be refused because a unit has no feasible schedule. It is then checked: it must
pass `chp.verify` and give the same prices twice. That takes most of the time, so it can be left to every
n-th market; choose an n that is prime to the number of `KINDS`.
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import xarray as xr

import chp

KINDS = ("plain", "identical", "no demand", "scarce", "zero value", "mixed scales")
# From this seed on, markets may have 48 steps, steps of 5 or 30 minutes, capped reserve and down reserve.
FIRST_RICH = 1000
# Of those, each market with such a remainder stands on a meshed, secured grid.
GRID_EVERY, GRID_REMAINDER = 5, 3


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


def random_market(seed: int) -> xr.Dataset:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    is_rich = seed >= FIRST_RICH
    steps = int(rng.choice([1, 2, 5, 12, 24] + [48] * is_rich))
    zones = ["A", "B", "C"][: rng.choice([1, 1, 1, 2, 3])]
    if on_grid := is_rich and seed % GRID_EVERY == GRID_REMAINDER:
        zones = ["A", *(f"bus {i}" for i in range(rng.integers(3, 20)))]

    def scales() -> tuple[float, float]:
        return 10 ** rng.uniform(-1, 4), 10 ** rng.uniform(-3, 5)

    size, cost = scales()
    units = []
    for _ in range(rng.integers(1, 13)):
        own = scales() if kind == "mixed scales" else (np.clip(size * rng.uniform(0.3, 1.5), 0.1, 1e4), cost)
        unit = random_unit(rng, *own, steps) | {"zone": rng.choice(zones)}
        unit |= reserve_caps(rng, own[0]) if is_rich else {}
        units += [unit] * (rng.integers(2, 30) if kind == "identical" else 1)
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
            "s": {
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
    case = chp.make_case(
        demand={zone: load * rng.uniform(0.2, 1, steps) for zone in zones},
        step_hours=rng.choice([1, 1, 1 / 4] + [1 / 2, 1 / 4, 1 / 12] * is_rich),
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


def outcome(seed: int, check_every: int = 1) -> str:
    try:
        case = random_market(seed)
        prices = chp.price(case, time_limit=600)
    except chp.InputError as error:
        return "refused: no feasible schedule" if "no feasible schedule" in str(error) else f"FAULT: {error}"
    if prices.status != "optimal":
        return f"FAULT: {prices.status} at a gap of {prices.gap:.1e}"
    if seed % check_every:
        return "optimal"
    if not (verified := chp.verify(case, prices, scheduler="synchronous")):
        return f"FAULT: {verified}"
    if not chp.price(case).energy_price.equals(prices.energy_price):
        return "FAULT: other prices the second time"
    return "optimal and verified"


def _outcome_or_crash(seed: int, check_every: int) -> str:
    warnings.simplefilter("ignore", chp.InputWarning)
    try:
        return outcome(seed, check_every)
    except Exception as error:
        return f"FAULT: {error!r}"


def main(count: int = 10_000, first: int = 0, check_every: int = 1) -> int:
    tally: Counter[str] = Counter()
    seeds = range(first, first + count)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        outcomes = pool.map(_outcome_or_crash, seeds, [check_every] * count, chunksize=10)
        for seed, found in zip(seeds, outcomes, strict=True):
            tally[found.partition(":")[0]] += 1
            if found.startswith("FAULT"):
                print(f"seed {seed} ({KINDS[seed % len(KINDS)]}): {found}", flush=True)
            if tally.total() % 500 == 0 or seed == seeds[-1]:
                print(f"after {tally.total()}: {dict(tally)}", flush=True)
    return int(tally["FAULT"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
