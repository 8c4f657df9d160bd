"""Make the bundled cases: the thesis's examples and two synthetic markets.

python datasets/bundled.py
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr
from auction import auction
from synthetic import belgium, europe

import chp

CREDIT = "N. Stevens, Models and Algorithms for Pricing Electricity in Unit Commitment (UCLouvain, 2016)"
THREE_UNITS = {
    "U1": {"power_max": 50, "marginal_cost": 10},
    "U2": {"power_max": 40, "marginal_cost": 20},
    "U3": {"power_max": 10, "marginal_cost": 30},
}
WITH_START_COST = THREE_UNITS | {"U2": THREE_UNITS["U2"] | {"power_min": 20, "startup_cost": 100}}


def scarf_units(smokestack: int, high_tech: int, med_tech: int) -> dict[str, dict[str, Any]]:
    kinds = {
        "SMOKESTACK": (smokestack, {"power_max": 16, "marginal_cost": 3, "startup_cost": 53}),
        "HIGH_TECH": (high_tech, {"power_max": 7, "marginal_cost": 2, "startup_cost": 30}),
        "MED_TECH": (med_tech, {"power_max": 6, "power_min": 2, "marginal_cost": 7}),
    }
    return {f"{kind}{i + 1:02d}": unit for kind, (count, unit) in kinds.items() for i in range(count)}


def example(name: str, where: str, **parts: Any) -> Callable[[], xr.Dataset]:
    return lambda: chp.make_case(name=name, description=f"{where} of {CREDIT}", **parts)


CASES: dict[str, Callable[[], xr.Dataset]] = {
    "example1": example(
        "Example 1: a convex market", "Table 1.1", generators=THREE_UNITS, demand=[30, 70, 95]
    ),
    "example2": example("Example 2: a start-up cost", "Table 1.2", generators=WITH_START_COST, demand=65),
    "example5": example(
        "Example 5: prices that are not unique",
        "Table 1.3",
        generators=WITH_START_COST,
        demand=[30, 40, 80, 80, 80, 10],
    ),
    "example6": example(
        "Example 6: a reduced Scarf market", "Example 6", generators=scarf_units(3, 2, 1), demand=[30, 40]
    ),
    "example7": example(
        "Example 7: Kelley's method",
        "Example 7",
        generators=WITH_START_COST,
        demand=65,
        price_floor=0,
        price_cap=40,
    ),
    "scarf": lambda: chp.make_case(
        name="Scarf's market",
        description="Scarf's example, after Hogan and Ring",
        generators=scarf_units(6, 5, 5),
        demand=61,
    ),
    "auction": auction,
    "belgium": belgium,
    "europe": europe,
}

if __name__ == "__main__":
    for name, make in CASES.items():
        chp.write(make(), Path(__file__).with_name(f"{name}.nc"))
