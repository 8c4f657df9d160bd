"""What the benchmark scripts share. Run each with nothing else on the machine."""

import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import xarray as xr
from timed import peak_gigabytes, warm_up

import chp
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.solver.budget import Budget

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("CHP_DATA", ROOT.parent / "shared" / "data"))
OUT = ROOT / "benchmarks" / "out"
sys.path.insert(0, str(ROOT / "datasets"))


def pglib_names(*families: str) -> list[str]:
    folder = DATA / "pglib-uc"
    if not folder.is_dir():
        sys.exit(f"no pglib-uc cases in {folder}; set CHP_DATA (see docs/data.md)")
    return [
        f"{family}/{path.stem}" for family in families for path in sorted((folder / family).glob("*.json"))
    ]


def pglib(name: str) -> xr.Dataset:
    return chp.read(DATA / "pglib-uc" / f"{name}.json")


def real_europe(start: str, hours: int) -> xr.Dataset:
    import europe

    return europe.build(DATA / "europe", start, hours)


def nodal_rts(day: str) -> xr.Dataset:
    """Two days of RTS-GMLC on its grid, without the reserve products that the release lacks."""
    case = chp.window(chp.read(DATA / "rts-gmlc"), day, 48)
    return chp.edit(case, requirements=None, reserves=None)


def lp_seconds(case: xr.Dataset, cap: float) -> tuple[float, bool]:
    """Return HiGHS's seconds on our LP relaxation, without building it, and whether it finished."""
    model = CommitmentProgram(Market(case))
    live, budget = model.solver(model.program.relaxed()), Budget(cap)
    finished = live.solve(budget).found
    return budget.elapsed, finished


def _with_memory(function: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    warm_up()
    return function(*args) | {"peak GB": peak_gigabytes()}


def in_new_process(function: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    """Run a function in a new process, and return its figures with that process's peak memory."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, *args).result()


def show(label: object, figures: dict[str, Any]) -> None:
    cells = (
        f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in figures.items()
    )
    print(f"{label!s:28}", " | ".join(cells), flush=True)


def run(*studies: Callable[[], None]) -> None:
    """Run the studies named on the command line, or all of them."""
    by_name = {study.__name__: study for study in studies}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"unknown study {', '.join(unknown)}; choose from {', '.join(by_name)}")
    warnings.simplefilter("ignore", chp.InputWarning)
    warm_up()
    for name in sys.argv[1:] or by_name:
        print(f"\n{name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
