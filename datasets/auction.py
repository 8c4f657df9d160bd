"""A small synthetic order book, in which the European rule and convex hull pricing differ."""

from typing import Any

import xarray as xr

import chp

HOURS = (1, 2, 3, 4)
# MW that are bought at any price up to the cap, in each hour.
FIRM = {"north": (160, 240, 300, 200), "south": (140, 200, 260, 180)}
# Each hour's free tranches, as (MW, price).
SALES = {
    "north": ((220, 15), (80, 42), (60, 70), (100, 120)),
    "south": ((90, 35), (70, 58), (60, 95), (100, 150)),
}
PURCHASES = {"north": ((30, 80), (40, 30)), "south": ((20, 110), (30, 50))}


def _tranches(
    side: str, zone: str, hours: Any, quantity: float, price: float, **more: Any
) -> list[dict[str, Any]]:
    return [
        {"side": side, "zone": zone, "time": hour, "quantity": quantity, "price": price, **more}
        for hour in hours
    ]


def auction() -> xr.Dataset:
    tranches = []
    for zone, firm in FIRM.items():
        for hour, quantity in zip(HOURS, firm, strict=True):
            tranches += _tranches("buy", zone, [hour], quantity, 4000)
            tranches += [each for offer in PURCHASES[zone] for each in _tranches("buy", zone, [hour], *offer)]
            tranches += [each for offer in SALES[zone] for each in _tranches("sell", zone, [hour], *offer)]
    tranches += _tranches("sell", "south", (2, 3), 150, 57, order="coal")
    tranches += _tranches("sell", "south", (2, 3), 30, 45, order="coal extra")
    tranches += _tranches("sell", "north", (2, 3, 4), 60, 40, order="gas", min_ratio=0.5)
    tranches += _tranches("sell", "north", [2], 25, 30, order="hydro early")
    tranches += _tranches("sell", "north", [3], 25, 30, order="hydro late")
    return chp.make_case(
        name="A small auction (synthetic)",
        currency="EUR",
        price_floor=-500,
        price_cap=4000,
        tranches=tranches,
        orders={
            "coal": {"kind": "block"},
            "coal extra": {"kind": "block", "parent": "coal", "min_ratio": 0.5},
            "gas": {"kind": "complex", "fixed_cost": 900},
            "hydro early": {"kind": "block", "group": "hydro"},
            "hydro late": {"kind": "block", "group": "hydro"},
        },
        links={"north-south": {"from": "north", "to": "south", "capacity": 40, "flow_min": -40}},
    )
