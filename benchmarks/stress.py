"""Price and schedule seeded random markets. python benchmarks/stress.py [COUNT [FIRST [CHECK_EVERY]]]

Each must be priced to optimality, or be refused because a unit has no feasible schedule. It is then checked:
it must pass `chp.verify` and give the same prices twice. A small market is also scheduled exactly, and no
schedule that SCIP finds may cost less than the bound. The checks take most of the time, so they can be left
to every n-th market; choose an n that is prime to 5, 6 and 7, by which the kinds of market take turns.
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import xarray as xr
from random_markets import KINDS, random_market

import chp
from chp.verification.rows import schedule_faults

# The most generator-steps of a market that is scheduled exactly.
SMALL = 60


def cost_by_scip(case: xr.Dataset) -> float:
    """The cost of SCIP's schedule for the plain linopy model, in the case's own units. NaN if it has none.

    Its commitment is fixed and dispatched again, so that no unit runs within the integrality tolerance.
    """
    model = chp.commitment_model(case)
    options = {"display/verblevel": 0, "limits/time": 20, "numerics/feastol": 1e-9}
    for _ in range(2):
        try:
            if model.solve("scip", progress=False, sanitize_zeros=False, **options)[1] != "optimal":
                return np.nan
        except Exception:  # SCIP gives up on some of these scales
            return np.nan
        cost = model.objective.value
        for name in model.binaries:
            model.variables[name].fix(model.variables[name].solution.fillna(0).round())
    return cost


def schedule_fault(case: xr.Dataset, prices: xr.Dataset) -> str:
    """What is wrong with the market's exact schedule, if anything."""
    schedule = chp.commit(case, gap=0, time_limit=60)
    if schedule.status != "optimal":
        return f"the schedule ended {schedule.status} at a gap of {schedule.gap:.1e}"
    if not (verified := chp.verify(case, schedule)):
        return f"the schedule fails: {verified}"
    payment = abs(prices.energy_price * case.demand * prices.step_weight).sum().item()
    rounding = 1e-6 * abs(schedule.cost) + 1e-8 * payment + 1e-6
    if schedule_faults(case, schedule)[1] < prices.lower_bound - rounding:
        return f"a schedule costs {schedule.cost:.10g}, below the hull value of {prices.lower_bound:.10g}"
    if (other := cost_by_scip(case)) < schedule.lower_bound - rounding:
        return f"SCIP's schedule costs {other:.10g}, below the bound of {schedule.lower_bound:.10g}"
    return ""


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
    if case.sizes["generator"] * case.sizes["time"] > SMALL:
        return "optimal and verified"
    fault = schedule_fault(case, prices)
    return f"FAULT: {fault}" if fault else "optimal, verified and scheduled"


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
        for seed, verdict in zip(seeds, outcomes, strict=True):
            tally[verdict.partition(":")[0]] += 1
            if verdict.startswith("FAULT"):
                print(f"seed {seed} ({KINDS[seed % len(KINDS)]}): {verdict}", flush=True)
            if tally.total() % 500 == 0 or seed == seeds[-1]:
                print(f"after {tally.total()}: {dict(tally)}", flush=True)
    return int(tally["FAULT"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
