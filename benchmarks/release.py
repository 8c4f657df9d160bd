"""This checkout against a release, in the same run. python benchmarks/release.py [STUDY ...]

The release is the commit in CHP_RELEASE, unpacked from git into benchmarks/out.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE
from typing import Any

import xarray as xr
from common import DATA, OUT, ROOT, nodal_rts, pglib, pglib_names, run, show
from scale import finer, more_hours

import chp

RELEASE = os.environ.get("CHP_RELEASE", "ced6af4")


def _unpacked() -> Path:
    folder = OUT / RELEASE
    if not (folder / "chp").is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(
            ["git", "archive", RELEASE, "chp", "datasets"], cwd=ROOT, stdout=PIPE, check=True
        )
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    return folder


@contextmanager
def _pricer(package_folder: Path) -> Iterator[Callable[[Path], dict[str, Any]]]:
    """Yield a function that prices a case file in a process that runs the chp of this folder."""
    command = [sys.executable, str(ROOT / "benchmarks" / "timed.py")]
    environment = os.environ | {"PYTHONPATH": str(package_folder)}
    with subprocess.Popen(command, env=environment, stdin=PIPE, stdout=PIPE, text=True) as process:

        def price(file: Path | str) -> dict[str, Any]:
            print(file, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        price("example6")  # it answers once it has warmed up
        yield price


def _compare(label: str, cases: list[xr.Dataset], repeats: int = 1) -> None:
    """Time this checkout and the release in turns, ours first and last, so that a drift hits both."""
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as folder, _pricer(ROOT) as checkout, _pricer(_unpacked()) as release:
        for case in cases:
            # The release does not know coordinates, which have no part in prices.
            plain = case.drop_vars(["longitude", "latitude"], errors="ignore")
            chp.write(plain, file := Path(folder) / "case.nc")
            ours.append([checkout(file)])
            theirs.append([])
            for _ in range(repeats):
                theirs[-1].append(release(file))
                ours[-1].append(checkout(file))

    pairs = zip(ours, theirs, strict=True)
    difference = max(abs(our_runs[0]["value"] / their_runs[0]["value"] - 1) for our_runs, their_runs in pairs)
    show(label, _figures(ours))
    show("  the release", _figures(theirs))
    show(
        "",
        {
            "times as fast": _seconds(theirs) / _seconds(ours),
            "seconds more": _seconds(ours) - _seconds(theirs),
            "difference in value": difference,
        },
    )


def _seconds(cases: list[list[dict[str, Any]]]) -> float:
    """Return the mean over the cases of each case's median seconds."""
    return statistics.mean(statistics.median(timing["seconds"] for timing in runs) for runs in cases)


def _figures(cases: list[list[dict[str, Any]]]) -> dict[str, Any]:
    return {
        "status": sorted({runs[0]["status"] for runs in cases}),
        "iterations": [runs[0]["iterations"] for runs in cases],
        "seconds": _seconds(cases),
        "peak GB": cases[-1][-1]["peak GB"],
    }


def hourly() -> None:
    """Each family of pglib-uc, and the bundled europe."""
    for family, repeats in {"ca": 3, "ferc": 2, "rts_gmlc": 5}.items():
        _compare(family, [pglib(name) for name in pglib_names(family)], repeats)
    _compare("europe", [chp.read("europe")], repeats=7)


def networks() -> None:
    """Nodal RTS and PyPSA's scigrid-de."""
    _compare("nodal RTS", [nodal_rts("2020-01-27"), nodal_rts("2020-07-06")], repeats=2)
    _compare("scigrid-de", [chp.read(DATA / "pypsa" / "scigrid-de.nc")], repeats=7)


def books() -> None:
    """Each order book."""
    for folder in sorted(path for path in (DATA / "order-books").iterdir() if path.is_dir()):
        _compare(folder.name, [chp.read(folder)], repeats=2)


def quarter_hours() -> None:
    """Each ferc day in 96 quarter-hours."""
    for name in pglib_names("ferc"):
        _compare(name, [finer(0.25, name)])


def grids() -> None:
    """The two largest grids, with every outage."""
    for name in ("case6515rte", "case9241pegase"):
        _compare(name, [chp.read(DATA / "ucjl" / "matpower" / f"{name}.json.gz")])


def long() -> None:
    """The ferc fleet over 480 hours."""
    _compare("480 hours", [more_hours(10)], repeats=2)


if __name__ == "__main__":
    run(hourly, networks, books, quarter_hours, grids, long)
