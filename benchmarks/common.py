"""What the benchmark scripts share. Run each with nothing else on the machine."""

import os
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import xarray as xr

import chp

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


def real_europe(start: str, hours: int, *, reserve: bool = True) -> xr.Dataset:
    import europe

    return europe.build(DATA / "europe", start, hours, reserve=reserve)


def warm_up() -> None:
    """Load the compiled kernel and the libraries, which a process does once."""
    chp.price(chp.read("example6"))


def _with_memory(function: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    warm_up()
    found = function(*args)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "linux":
        # There ru_maxrss starts from the parent's peak.
        peak = 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return found | {"peak GB": peak / 1e9}


def in_new_process(function: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    """A function's figures, with the peak memory of a process that did nothing else."""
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
    warm_up()
    for name in sys.argv[1:] or by_name:
        print(f"\n{name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
