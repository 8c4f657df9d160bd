"""Order books, against the plain LP and the plain loop of MILPs. python benchmarks/books.py [STUDY ...]"""

import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from common import DATA, in_new_process, run, show

import chp

FOLDER = DATA / "order-books"
# The plain loop is stopped at this many times our time.
PATIENCE = 10


def plain_model(case: xr.Dataset, *, whole: bool) -> linopy.Model:
    """Build the textbook model: a share for each tranche, an acceptance for each order, and no ramps."""
    model, order = linopy.Model(), case.indexes["order"]
    share = model.add_variables(0, 1, coords=[case.indexes["tranche"]], name="share")
    accepted = model.add_variables(0, 1, coords=[order], name="accepted", integer=whole)
    block_share = model.add_variables(0, 1, coords=[order], name="block_share")
    model.add_constraints(block_share <= accepted)
    model.add_constraints(block_share >= case.order_min_ratio * accepted)
    for kind in ("block", "complex"):
        of_kind = case.isel(tranche=case.tranche_order.isin(order[case.order_kind == kind]))
        if of_kind.sizes["tranche"]:
            of_order = (block_share if kind == "block" else accepted).sel(order=of_kind.tranche_order)
            model.add_constraints(share.sel(tranche=of_kind.tranche) <= of_order)
            model.add_constraints(
                share.sel(tranche=of_kind.tranche)
                >= (1 if kind == "block" else of_kind.tranche_min_ratio) * of_order
            )
    if len(children := order[case.order_parent != ""]):
        of_parent = (1 * block_share).sel(order=case.order_parent.sel(order=children).values)
        model.add_constraints(block_share.sel(order=children) <= of_parent.assign_coords(order=children))
    if len(grouped := order[case.order_group != ""]):
        model.add_constraints(
            accepted.sel(order=grouped).groupby(case.order_group.sel(order=grouped)).sum() <= 1
        )
    supply = (case.tranche_quantity * xr.where(case.tranche_side == "sell", 1, -1)) * share
    cells = pd.DataFrame({"zone": case.tranche_zone, "time": case.tranche_time}, case.indexes["tranche"])
    balance = supply.groupby(cells).sum().unstack("group").reindex(zone=case.indexes["zone"]).fillna(0)
    if "link" in case.sizes:
        limits = (
            limit.broadcast_like(case.time).transpose("link", "time")
            for limit in (case.link_flow_min, case.link_capacity)
        )
        flow = model.add_variables(*limits, name="flow")
        balance = balance + (flow * ((case.link_to == case.zone) * 1 - (case.link_from == case.zone))).sum(
            "link"
        )
    model.add_constraints(balance == case.demand)
    model.add_objective((supply * case.tranche_price).sum() + (case.order_fixed_cost * accepted).sum())
    return model


def _solve(model: linopy.Model, **options: Any) -> float:
    model.solve("highs", io_api="direct", output_flag=False, **options)
    return float(model.objective.value)


def plain_loop(case: xr.Dataset, seconds: float) -> float:
    """Return the European rule's cost by one no-good cut for each MILP solved, or NaN if time runs out."""
    began, milp, lp = time.perf_counter(), plain_model(case, whole=True), plain_model(case, whole=False)
    while time.perf_counter() - began < seconds:
        cost = _solve(milp, mip_rel_gap=0)
        chosen = milp.variables["accepted"].solution > 0.5
        lp.variables["accepted"].update(upper=chosen * 1.0)
        if _solve(lp) >= cost - 1e-3:
            return cost
        milp.add_constraints((milp.variables["accepted"] * chosen).sum() <= int(chosen.sum()) - 1)
    return np.nan


def _timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """Return the result of `work` and the median of its seconds."""
    seconds = []
    for _ in range(repeats):
        began, result = time.perf_counter(), work()
        seconds.append(time.perf_counter() - began)
    return result, statistics.median(seconds)


def _public_book(name: str, known: pd.Series) -> None:
    case = chp.read(FOLDER / name)
    prices, ours = _timed(lambda: chp.price(case), 3)
    value, theirs = _timed(lambda: _solve(plain_model(case, whole=False)), 3)
    errors = {
        "error": abs(prices.lower_bound / known.hull_value - 1),
        "plain LP's": abs(value / known.hull_value - 1),
    }
    show(
        name,
        {
            "seconds": ours,
            "of the plain LP's": ours / theirs,
            **errors,
            "verified": bool(chp.verify(case, prices)),
        },
    )
    schedule = chp.commit(case)
    show(
        "  commit",
        {
            "seconds": schedule.solve_seconds,
            "error": abs(schedule.cost - known.least_cost),
            "verified": bool(chp.verify(case, schedule)),
        },
    )
    european, ours = _timed(lambda: chp.price(case, "european"))
    cost, theirs = _timed(lambda: plain_loop(case, max(PATIENCE * ours, 10)))
    figures = {
        "seconds": ours,
        "of the plain loop's": ours / theirs,
        "cost": f"{european.cost:,.2f}",
        "plain loop's": f"{cost:,.2f}",
    }
    show(
        "  european",
        figures
        | {"error": abs(european.cost - known.european_cost), "verified": bool(chp.verify(case, european))},
    )


def public() -> None:
    """Each public book, against its known values."""
    warnings.simplefilter("ignore", linopy.config.LinopySemanticsWarning)
    for name, known in pd.read_csv(FOLDER / "values.csv", index_col="case").iterrows():
        _public_book(str(name), known)


def near_the_money() -> None:
    """The Italian day with synthetic blocks, which ask about the price and have sizes over a wide range."""
    case = chp.read(FOLDER / "italy-2025-04-01")
    in_block = (case.tranche_order != "").values
    blocks = case.isel(tranche=in_block)
    at_tranche = chp.price(case).energy_price.sel(zone=blocks.tranche_zone, time=blocks.tranche_time)
    block = np.unique(blocks.tranche_order, return_inverse=True)[1]
    mean_price, runs = pd.Series(at_tranche).groupby(block).transform("mean"), []
    for seed in range(16):
        rng, varied = np.random.default_rng(seed), case.copy(deep=True)
        varied.tranche_price[in_block] = (mean_price + rng.normal(0, 2, block.max() + 1)[block]).round(2)
        size = rng.lognormal(0, 1.5, block.max() + 1)[block]
        varied.tranche_quantity[in_block] = (blocks.tranche_quantity.values * size).round(3)
        runs.append(chp.price(varied, "european", time_limit=60))
    seconds = [european.solve_seconds for european in runs]
    figures = {"median seconds": statistics.median(seconds), "most": max(seconds)}
    show("16 books", {"proven": sum(european.status == "optimal" for european in runs)} | figures)


_OURS = """
import sys, chp
case = chp.read(sys.argv[1])
print(*chp.price(case, "european").energy_price.sel(zone=["ES", "PT"]).values.ravel())
"""
_PEER = """
import pathlib, sys, pandas
from iberian_day_ahead_market_simulator.clearing_process import run_iberian_day_ahead_market_simulator as run
folder = pathlib.Path(sys.argv[1])
files = [str(next(folder.glob(f"{kind}_*"))) for kind in ("DET", "CAB", "capacidad_inter_pbc")]
france = pandas.read_csv(folder / "france.csv").set_axis(["int_period", "float_price_fr"], axis=1)
france["date_sesion"] = pandas.Timestamp(folder.name)
prices = run(*files, france, solver_factory_type="highs", spain_as_default_bidding_zone=True)
prices = prices["clearing_prices"].sort_values(["cat_bidding_zone", "int_period"])
print(*prices.float_cleared_price)
"""


def omie() -> None:
    """From OMIE's raw files to prices, in new processes. PEER_PYTHON is an interpreter with the peer."""
    folder = DATA / "omie" / "2025-06-21"
    published = chp.read(folder).observed_price.sel(zone=["ES", "PT"]).values.ravel()
    seconds = {}
    for name, python, code in (
        ("chp", sys.executable, _OURS),
        ("iberian-day-ahead-market-simulator", os.environ.get("PEER_PYTHON", sys.executable), _PEER),
    ):
        process = partial(subprocess.run, [python, "-c", code, folder], capture_output=True, text=True)
        ended, seconds[name] = _timed(process)
        if ended.returncode:
            sys.exit(ended.stderr)
        prices = np.array(ended.stdout.splitlines()[-1].split(), float)
        figures = {"seconds": seconds[name], "times chp's": seconds[name] / seconds["chp"]}
        show(name, figures | {"prices matched": int((np.abs(prices - published) < 0.0051).sum())})


def coupled_book(zones: int = 40, steps: int = 96, tranches: int = 500_000, blocks: int = 5000) -> xr.Dataset:
    """Synthetic: unequal zones on a meshed ring, with plain, curtailable, linked and exclusive blocks."""
    rng = np.random.default_rng(0)
    names, size, level = (
        np.array([f"Z{i:02}" for i in range(zones)], object),
        rng.lognormal(0, 0.7, zones),
        rng.uniform(50, 120, zones),
    )
    daily = 1 + 0.3 * np.sin(2 * np.pi * (np.arange(steps) / steps - 0.3))
    zone, step, sells = (
        rng.choice(zones, tranches, p=size / size.sum()),
        rng.integers(steps, size=tranches),
        rng.random(tranches) < 0.55,
    )
    price = np.where(
        rng.random(tranches) < 0.15,
        np.where(sells, -500, 4000),
        level[zone] * daily[step] + rng.normal(0, 45, tranches),
    )
    free = {"side": np.where(sells, "sell", "buy"), "zone": names[zone], "time": step + 1}
    free |= {"quantity": rng.lognormal(3.5, 1, tranches).round(1), "price": price.round(2)}
    orders, rows = {}, [pd.DataFrame(free)]
    for block in range(blocks):
        kind = block // 4 % 5  # four at a time: a chain, a group, or three times plain ones
        if kind > 1 or block % 4 == 0:
            at, side = rng.choice(zones, p=size / size.sum()), "sell" if rng.random() < 0.8 else "buy"
        first, length = rng.integers(steps - 8), rng.integers(8, steps // 2)
        span = np.arange(first, min(first + length, steps))
        orders[f"B{block}"] = {
            "kind": "block",
            "min_ratio": rng.choice([1, 1, 1, 0.5]),
            "parent": f"B{block - 1}" if kind == 0 and block % 4 else None,
            "group": f"G{block // 4}" if kind == 1 else None,
        }
        offer = {
            "quantity": round(rng.lognormal(3.5, 0.8), 1),
            "price": round(level[at] * daily[span].mean() + rng.normal(0, 25), 2),
        }
        rows.append(
            pd.DataFrame({"side": side, "zone": names[at], "time": span + 1, "order": f"B{block}", **offer})
        )
    links = {
        f"{names[i]}-{names[(i + reach) % zones]}": {
            "from": names[i],
            "to": names[(i + reach) % zones],
            "capacity": (most := rng.uniform(100, 900)),
            "flow_min": -most,
        }
        for i in range(zones)
        for reach in (1, 3)
    }
    table = pd.concat(rows, ignore_index=True)
    return chp.make_case(
        tranches=table, orders=orders, links=links, step_hours=24 / steps, price_floor=-500, price_cap=4000
    )


def tranches() -> None:
    """Hull prices of synthetic books with 20,000 tranches and with 200,000, and a block for each hundred."""
    for zones, steps in ((4, 24), (8, 24), (40, 96)):
        books = (coupled_book(zones, steps, count, count // 100) for count in (20_000, 200_000))
        small, large = (_timed(partial(chp.price, book), 3)[1] for book in books)
        show(f"{zones} zones, {steps} steps", {"seconds": large, "times as long": large / small})


def _hull_of_coupled() -> dict[str, Any]:
    prices = chp.price(case := coupled_book())
    return {
        "status": prices.status,
        "seconds": prices.solve_seconds,
        "welfare": f"{-prices.lower_bound:,.2f}",
        "verified": bool(chp.verify(case, prices)),
    }


def _european_of_coupled() -> dict[str, Any]:
    european = chp.price(case := coupled_book(), "european", time_limit=120)
    figures = {
        "status": european.status,
        "seconds": european.solve_seconds,
        "welfare": f"{-european.cost:,.2f}",
    }
    return figures | {
        "below its bound": f"{european.cost - european.cost_lower_bound:,.2f}",
        "verified": bool(chp.verify(case, european)),
    }


def coupled() -> None:
    """40 zones, 96 steps, 500,000 free tranches and 5,000 blocks. The European rule gets two minutes."""
    show("hull", in_new_process(_hull_of_coupled))
    show("european", in_new_process(_european_of_coupled))


if __name__ == "__main__":
    run(public, near_the_money, omie, tranches, coupled)
