"""This checkout against a release, in the same run. python benchmarks/release.py [STUDY ...]

The release is the commit in CHP_RELEASE, unpacked from git into benchmarks/out.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import xarray as xr
from common import OUT, ROOT, nodal_rts, pglib, pglib_names, run, show
from scale import finer, more_hours

import chp

RELEASE = os.environ.get("CHP_RELEASE", "db47982")


def _unpacked() -> Path:
    folder = OUT / RELEASE
    if not (folder / "chp").is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(
            ["git", "archive", RELEASE, "chp", "datasets"], cwd=ROOT, stdout=subprocess.PIPE, check=True
        )
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    return folder


def _timed(package_folder: Path, files: list[Path], repeats: int) -> list[dict[str, Any]]:
    command = [sys.executable, str(ROOT / "benchmarks" / "timed.py"), str(repeats), *map(str, files)]
    environment = os.environ | {"PYTHONPATH": str(package_folder)}
    printed = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    return [json.loads(line) for line in printed.splitlines()]


def _compare(label: str, cases: list[xr.Dataset], repeats: int = 1) -> None:
    """The checkout runs before and after the release, so that a drift in speed hits both."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"{number}.nc" for number in range(len(cases))]
        for case, file in zip(cases, files, strict=True):
            chp.write(case, file)
        before, release, after = (_timed(package, files, repeats) for package in (ROOT, _unpacked(), ROOT))

    ours, theirs = [before, after], [release]
    pairs = zip(before, release, strict=True)
    difference = max(abs(own["value"] / other["value"] - 1) for own, other in pairs)
    show(label, _figures(ours))
    show("  the release", _figures(theirs))
    show("", {"times as fast": _seconds(theirs) / _seconds(ours), "difference in value": difference})


def _seconds(runs: list[list[dict[str, Any]]]) -> float:
    return statistics.mean(case["seconds"] for each in runs for case in each)


def _figures(runs: list[list[dict[str, Any]]]) -> dict[str, Any]:
    first = runs[0]
    return {
        "status": sorted({case["status"] for case in first}),
        "iterations": [case["iterations"] for case in first],
        "seconds": _seconds(runs),
        "peak GB": first[-1]["peak GB"],
    }


def hourly() -> None:
    """Each family of pglib-uc, the bundled europe and nodal RTS."""
    for family in ("ca", "ferc", "rts_gmlc"):
        _compare(family, [pglib(name) for name in pglib_names(family)], repeats=3)
    _compare("europe", [chp.read("europe")])
    _compare("nodal RTS", [nodal_rts("2020-01-27"), nodal_rts("2020-07-06")], repeats=3)


def quarter_hours() -> None:
    """The ferc fleet over 96 quarter-hours."""
    _compare("96 quarter-hours", [finer(0.25)])


def long() -> None:
    """The ferc fleet over 480 hours."""
    _compare("480 hours", [more_hours(10)])


if __name__ == "__main__":
    run(hourly, quarter_hours, long)
