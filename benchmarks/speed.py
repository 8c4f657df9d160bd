"""Speed against other ways to the same prices. python benchmarks/speed.py [STUDY ...]"""

import logging
import os
import statistics
import subprocess
import sys
import tempfile
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr
from common import DATA, in_new_process, lp_seconds, pglib, pglib_names, run, show

import chp
from chp.model.market import Market
from chp.oracle.fanout import connected
from chp.oracle.fleet import Oracle
from chp.results.user_input import price_vector

FERC = "ferc/2015-01-01_hw"


def _priced(name: str) -> dict[str, Any]:
    prices = chp.price(pglib(name))
    share = prices.build_seconds / prices.solve_seconds
    return {
        "status": prices.status,
        "iterations": prices.sizes["iteration"],
        "seconds": prices.solve_seconds,
        "building": share,
    }


def cases() -> None:
    """Each pglib-uc case in a process of its own; `building` is linopy's share of the time."""
    for name in pglib_names("ca", "ferc", "rts_gmlc"):
        show(name, in_new_process(_priced, name))


def relaxation() -> None:
    """Exact prices against the LP relaxation, which is stopped at 15 times our time."""
    for name in pglib_names("ca", "ferc"):
        case = pglib(name)
        ours = chp.price(case).solve_seconds
        theirs, finished = lp_seconds(case, 15 * ours)
        show(name, {"chp": ours, "LP": theirs, "LP finished": finished, "ratio": theirs / ours})


def oracles() -> None:
    """Seconds for one call of each oracle, at prices 2% around the optimum, after a first call."""
    market = Market(case := pglib(FERC))
    best, rng = price_vector(market, chp.price(case)), np.random.default_rng(0)
    first, second = (best * rng.normal(1, 0.02, len(best)) for _ in range(2))
    seconds = {}
    for kind, scheduler in (
        ("dp", "synchronous"),
        ("milp", "synchronous"),
        ("milp", "threads"),
        ("milp", "processes"),
    ):
        with connected(scheduler) as client:
            oracle = Oracle(market, kind, scheduler=client)
            oracle.respond(first)
            began = perf_counter()
            oracle.respond(second)
            seconds[kind, scheduler] = perf_counter() - began
        ratio = seconds.get(("milp", "synchronous"), np.nan) / seconds[kind, scheduler]
        show(
            f"{kind}, {scheduler}",
            {"seconds": seconds[kind, scheduler], "faster than one MILP worker": ratio},
        )
    show("one worker each", {"MILP / dp": seconds["milp", "synchronous"] / seconds["dp", "synchronous"]})


def reserve_caps() -> None:
    """Ten-minute reserve, a cap of a sixth of the hourly ramp, against the same case without caps."""
    for name in (*pglib_names("rts_gmlc"), FERC):
        case = pglib(name)
        capped = case.assign(reserve_up_max=(case.ramp_up / 6).where(case.committable))
        without, within = (
            statistics.median(chp.price(variant).solve_seconds for _ in range(3))
            for variant in (case, capped)
        )
        show(name, {"uncapped": without, "capped": within, "ratio": within / without})


def _with_five_products(case: xr.Dataset) -> xr.Dataset:
    """Synthetic: the case's reserve in three nested time frames, and two products downward."""
    required = case.requirement_quantity.values.ravel()
    products = {"regulation": ("up", 5), "spinning": ("up", 10), "slow": ("up", 30)}
    products |= {"regulation_down": ("down", 5), "flexible_down": ("down", 20)}
    return chp.edit(
        chp.edit(case, requirements=None),
        reserves={name: {"direction": way, "minutes": minutes} for name, (way, minutes) in products.items()},
        requirements={
            "regulation": {"reserve": "regulation", "quantity": 0.2 * required},
            "ten minutes": {"reserves": ["regulation", "spinning"], "quantity": 0.5 * required},
            "upward": {"reserve": "up", "quantity": required},
            "regulation down": {"reserve": "regulation_down", "quantity": 0.2 * required},
            "downward": {"reserve": "down", "quantity": 0.5 * required},
        },
    )


def reserve_products() -> None:
    """Each ferc case with five reserve products, against its own one."""
    for name in pglib_names("ferc"):
        products = _with_five_products(case := pglib(name))
        before, prices, after = map(chp.price, (case, products, case))
        ratio = 2 * prices.solve_seconds / (before.solve_seconds + after.solve_seconds)
        figures = {"status": prices.status, "iterations": prices.sizes["iteration"]}
        show(name, figures | {"seconds": prices.solve_seconds, "times as long": ratio})


def rules() -> None:
    """The rules that price a given schedule, against `relaxed`, on the first day of a ferc case."""
    schedule = chp.commit(case := chp.window(pglib(FERC), hours=24))
    relaxed = chp.price(case, "relaxed").solve_seconds
    show("relaxed", {"seconds": relaxed})
    for rule in ("average-incremental-cost", "least-make-whole", "fast-start"):
        prices = chp.price(case, rule, schedule=schedule)
        seconds = prices.solve_seconds
        show(rule, {"status": prices.status, "seconds": seconds, "of relaxed's": seconds / relaxed})


def relaxed() -> None:
    """The `relaxed` rule against hull pricing, on the ferc cases."""
    for name in pglib_names("ferc"):
        case = pglib(name)
        before, prices, after = (chp.price(case, rule) for rule in ("convex-hull", "relaxed", "convex-hull"))
        hull = (before.solve_seconds + after.solve_seconds) / 2
        show(name, {"seconds": prices.solve_seconds, "times the hull's": prices.solve_seconds / hull})


def _dented(case: xr.Dataset) -> xr.Dataset:
    """Synthetic: a fifth of the units change to a cheaper fuel for the upper half of their curve."""
    power, cost = (
        case[name].transpose("generator", ...).values.copy() for name in ("curve_power", "curve_cost")
    )
    points = np.isfinite(power).sum(axis=1)
    candidates = np.flatnonzero(points >= 3)
    for g in candidates[np.linspace(0, len(candidates) - 1, len(power) // 5).astype(int)]:
        width, half = np.diff(power[g]), (points[g] - 1) // 2
        slope = np.diff(cost[g]) / width
        slope[half:] -= slope[half] - 0.8 * slope[0]
        cost[g, 1:] = cost[g, 0] + np.cumsum(width * slope)
    return case.assign(curve_cost=(case.curve_cost.transpose("generator", ...).dims, cost))


def non_convex() -> None:
    """Each ferc case with a fifth of its cost curves not convex, against the same without."""
    for name in pglib_names("ferc"):
        dented = _dented(case := pglib(name))
        chp.price(dented, iteration_limit=1)  # loads their kernel
        plain, prices = chp.price(case), chp.price(dented)
        figures = {"status": prices.status, "not convex": Market(dented).units.non_convex_cost().sum()}
        ratio = prices.solve_seconds / plain.solve_seconds
        show(name, figures | {"seconds": prices.solve_seconds, "times as long": ratio})


def _cold_seconds(*arguments: str) -> float:
    """Return the seconds that a new Python process takes when its numba cache is empty."""
    with tempfile.TemporaryDirectory() as cache:
        environment, began = os.environ | {"NUMBA_CACHE_DIR": cache}, perf_counter()
        subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
        return perf_counter() - began


def first_answer() -> None:
    """A first `chp price` against `import linopy`. The small case needs no compiled kernel; europe does."""
    for name, repeats in (("example5", 5), ("europe", 1)):
        pairs = [
            (_cold_seconds("-m", "chp", "price", name), _cold_seconds("-c", "import linopy"))
            for _ in range(repeats)
        ]
        ours, importing = np.median(pairs, axis=0)
        show(name, {"chp price": ours, "import linopy": importing, "ratio": ours / importing})


def networks() -> None:
    """SciGRID against PyPSA's optimize."""
    import pypsa

    logging.disable(logging.WARNING)
    network = pypsa.Network(DATA / "pypsa" / "scigrid-de.nc")
    prices, began = chp.price(chp.read(network)), perf_counter()
    network.optimize(log_to_console=False, progress=False, include_objective_constant=False)
    theirs, difference = perf_counter() - began, abs(prices.lower_bound / network.objective - 1)
    show(
        "scigrid-de",
        {
            "chp": prices.solve_seconds,
            "PyPSA": theirs,
            "chp / PyPSA": prices.solve_seconds / theirs,
            "difference": difference,
        },
    )


def egret() -> None:
    """Egret's exact hull LP, solved by HiGHS, on the first 24 hours of rts_gmlc/2020-01-27."""
    import highspy
    from egret.models.unit_commitment import create_CHP_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData

    name = "rts_gmlc/2020-01-27"
    prices = chp.price(chp.window(pglib(name), hours=24))
    data = create_ModelData(str(DATA / "pglib-uc" / f"{name}.json"))
    data = data.clone_at_time_indices(list(range(24)))
    began, highs = perf_counter(), highspy.Highs()
    model = create_CHP_unit_commitment_model(data, relaxed=True)
    highs.silent()
    with tempfile.TemporaryDirectory() as folder:
        model.write(f"{folder}/hull.lp")
        highs.readModel(f"{folder}/hull.lp")
    built = perf_counter()
    highs.run()
    solved = perf_counter()
    figures = {"chp": prices.solve_seconds, "Egret building": built - began, "Egret solving": solved - built}
    figures |= {
        "ratio": (solved - began) / prices.solve_seconds,
        "ratio, solving only": (solved - built) / prices.solve_seconds,
    }
    show(name, figures | {"difference": abs(highs.getObjectiveValue() / prices.lower_bound - 1)})


if __name__ == "__main__":
    run(
        cases,
        relaxation,
        oracles,
        reserve_caps,
        reserve_products,
        rules,
        relaxed,
        non_convex,
        first_answer,
        networks,
        egret,
    )
