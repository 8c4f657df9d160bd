import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from pytest import approx

import chp
from tests.synthetic import random_market

STORED = Path(__file__).parent / "stored"


def test_round_trip_loses_nothing(tmp_path):
    case = random_market(np.random.default_rng(0)).assign(x_note=("zone", list("abcdefg")))
    chp.write(case, tmp_path / "case.nc")
    xr.testing.assert_identical(chp.read(tmp_path / "case.nc"), case)


def test_load_extend_and_overwrite_keeps_long_names(tmp_path):
    path = tmp_path / "case.nc"
    chp.make_case(demand={"B": 1}, generators={"A": {"power_max": 1}}).to_netcdf(
        path, format="NETCDF3_CLASSIC"
    )
    case = chp.read(path)
    longer = case.isel(generator=[0, 0]).assign_coords(generator=["A", "BBB Überlandwerk 東京"])
    longer.technology.values[1] = "combined cycle"
    chp.write(longer, path)
    assert chp.read(path).technology.sel(generator="BBB Überlandwerk 東京") == "combined cycle"
    assert case.power_max.item() == 1


def test_huge_declared_dimensions_are_refused_before_loading(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for dim in ("zone", "time"):
            file.createDimension(dim, 900_000)
        file.createVariable("demand", "f8", ("zone", "time"), chunksizes=(10, 10))
    with pytest.raises(chp.InputError, match="810,000,000,000 values; the limit is"):
        chp.read(tmp_path / "huge.nc")


WRITER = """
import os, resource, signal, sys, chp
case = chp.read("belgium")
if sys.argv[2] == "full":
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
else:
    os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
try:
    chp.write(case, sys.argv[1])
except chp.InputError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and signals")
@pytest.mark.parametrize("fault", ["full", "kill"])
def test_a_full_disk_or_a_kill_leaves_the_earlier_file_whole(tmp_path, fault):
    path = tmp_path / "case.nc"
    chp.write(chp.read("example2"), path)
    before = path.read_bytes()
    run = subprocess.run([sys.executable, "-c", WRITER, path, fault], capture_output=True, text=True)
    assert ("case.nc: cannot write" in run.stdout) if fault == "full" else run.returncode == -9
    assert path.read_bytes() == before
    assert fault == "kill" or list(tmp_path.iterdir()) == [path]


def test_files_stored_in_format_1_open_whole():
    """These files are never written again: every later release must read them as they are."""
    case, prices, schedule = (chp.read(STORED / f"v1-{name}.nc") for name in ("case", "prices", "schedule"))
    for name, opened in (("case", case), ("prices", prices), ("schedule", schedule)):
        raw = xr.load_dataset(STORED / f"v1-{name}.nc")
        assert raw.chp_format == 1
        xr.testing.assert_equal(opened[list(raw.data_vars)], raw)
    assert chp.verify(case, prices)
    assert chp.verify(case, schedule)
    assert chp.price(case).lower_bound == approx(prices.lower_bound, rel=1e-8)
    assert chp.read(STORED / "v1-tables").equals(case)
