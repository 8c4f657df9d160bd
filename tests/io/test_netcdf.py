import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import chp
from chp.case.validate import validate
from chp.errors import InputWarning
from tests.synthetic import random_market

STORED = Path(__file__).parent / "stored"
pytestmark = pytest.mark.filterwarnings(
    "error::chp.errors.InputWarning", "ignore:.*the case has no generators"
)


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


def add(path, name, dims, dtype, values, **attrs):
    """Store values just as given. The cells that follow them are never written."""
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable(name, dtype, dims, fill_value=attrs.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[: len(values)] = np.array(values, dtype)


@pytest.fixture
def path(tmp_path):
    """Three generators and three unlabelled steps."""
    fields = {"demand": (("zone", "time"), [[4.0, 5, 6]]), "power_max": ("generator", [7.0, 8, 9])}
    xr.Dataset(fields, {"zone": ["Z"], "generator": list("ABC")}).to_netcdf(tmp_path / "case.nc")
    return tmp_path / "case.nc"


@pytest.fixture(params=["chp", "xarray", "xarray undecoded"])
def read(request):
    """Each way to open a file: by chp, and by xarray with and without decoding."""
    if request.param == "chp":
        return chp.read
    return lambda path: validate(xr.load_dataset(path, decode_cf=request.param == "xarray"))


@pytest.mark.parametrize(
    ("dtype", "values", "attrs", "expected"),
    [
        *((dtype, [1, 2], {}, [1, 2, np.inf]) for dtype in ("i2", "u2", "i4", "i8", "f4", "f8")),
        ("u1", [1, 2, 255], {}, [1, 2, 255]),
        ("i2", [1, -9], {"_FillValue": -9}, [1, np.inf, np.inf]),
        ("i2", [1, -9], {"missing_value": np.int16(-9)}, [1, np.inf, np.inf]),
        ("f4", [0.7, 1e-3, -9.9], {"missing_value": np.float32(-9.9)}, [0.7, 1e-3, np.inf]),
        ("i2", [7, 3], {"scale_factor": np.float32(0.1)}, [0.7, 0.3, np.inf]),
        ("i2", [-3, 4, 0], {"scale_factor": 0.1, "add_offset": 0.3}, [0, 0.7, 0.3]),
        ("i1", [1, -56, 2], {"_Unsigned": "true"}, [1, 200, 2]),
    ],
)
def test_missing_and_packed_values(path, read, dtype, values, attrs, expected):
    add(path, "ramp_up", "generator", dtype, values, **attrs)
    assert read(path).ramp_up.values.tolist() == expected


def test_a_valid_range_is_in_packed_terms_and_is_applied_once(path, read):
    add(path, "ramp_up", "generator", "i2", [5, 50, 51], scale_factor=10.0, valid_range=np.int16([0, 50]))
    with pytest.warns(InputWarning, match="ramp_up: 1 of its values lie outside its valid range"):
        case = read(path)
    assert validate(case).ramp_up.values.tolist() == [50, 500, np.inf]


@pytest.mark.parametrize(
    ("name", "dim", "dtype", "attrs", "message"),
    [
        ("marginal_cost", "generator", "i4", {}, "marginal_cost of generator 'C': must be a number"),
        ("must_run", "generator", "i1", {"dtype": "bool"}, "must_run: must hold true or false"),
        ("time", "time", "i4", {"units": "hours since 2024-01-01"}, "every time needs one label"),
        ("ramp_up", "generator", "i2", {"scale_factor": "ten"}, "ramp_up: its scale_factor must be a number"),
    ],
)
def test_what_is_missing_or_cannot_be_decoded_is_named(path, name, dim, dtype, attrs, message):
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable(name, dtype, dim)
        variable[:2] = [0, 1]
        variable.setncatts(attrs)
    with pytest.raises(chp.InputError, match=f"case.nc: {message}"):
        chp.read(path)


def test_whole_number_labels_stay_whole(tmp_path, read):
    fields = {"demand": (("zone", "time"), [[1], [2]]), "zone_region": ("zone", [5, -1])}
    fields |= {"generator_zone": ("generator", [20]), "power_max": ("generator", [3])}
    filled = {name: {"_FillValue": -1} for name in ("zone", "generator", "generator_zone", "zone_region")}
    xr.Dataset(fields, {"zone": [10, 20], "generator": [7]}).to_netcdf(tmp_path / "a.nc", encoding=filled)
    case = read(tmp_path / "a.nc")
    assert [str(zone) for zone in case.zone.values] == ["10", "20"]
    assert (case.generator_zone.sel(generator=7), case.zone_region.values.tolist()) == ("20", ["5", ""])


@pytest.mark.parametrize("padding", [b"\0", b" "])
def test_character_arrays_become_text(path, read, padding):
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("letters", 9)
    words = [word.encode().ljust(9, padding) for word in ("gas", "éolien", "")]
    add(
        path, "technology", ("generator", "letters"), "S1", np.frombuffer(b"".join(words), "S1").reshape(3, 9)
    )
    assert read(path).technology.values.tolist() == ["gas", "éolien", ""]


def test_bytes_in_a_dataset_become_text(path):
    data = xr.load_dataset(path).assign_coords(zone=["Liège".encode("cp1252")])
    with pytest.warns(InputWarning, match="zone: is not UTF-8"):
        case = validate(data.assign_attrs(timezone=np.bytes_("Europe/Brussels")))
    assert (case.zone.item(), case.generator_zone[0], case.timezone) == ("Liège", "Liège", "Europe/Brussels")


@pytest.mark.parametrize(
    ("dtype", "values", "attrs"),
    [
        ("i4", [0, 20, 40], {"units": "minutes"}),
        ("i4", [0, 20, 40], {"units": "minutes since 2024-01-01", "calendar": "360_day"}),
        ("f4", np.arange(3) / 3, {"units": "hours since 2024-01-01"}),
        ("f8", 45_000 + np.arange(3) / 72, {"units": "days since 1900-01-01"}),
    ],
)
def test_the_step_follows_the_units_of_time(path, read, dtype, values, attrs):
    add(path, "time", "time", dtype, values, **attrs)
    assert read(path).step_hours == 1 / 3


def test_durations_as_labels_survive_a_file(tmp_path):
    case = chp.make_case(demand=[1, 2], time=pd.to_timedelta([0, 30], "min"))
    chp.write(case, tmp_path / "case.nc")
    xr.testing.assert_identical(chp.read(tmp_path / "case.nc"), case)


@pytest.mark.skipif(sys.platform == "win32", reason="a name cannot hold a colon")
def test_a_path_that_looks_like_a_url_is_handed_on_as_a_path(tmp_path, monkeypatch):
    """The library is a stub, which opens nothing."""
    handed = []

    def stub(name):
        handed.append(str(name))
        raise OSError("stub")

    (tmp_path / "file:").mkdir()
    (tmp_path / "file:" / "case.nc").write_bytes(b"CDF")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(netCDF4, "Dataset", stub)
    with pytest.raises(chp.InputError, match="stub"):
        chp.read("file://case.nc")
    assert handed == [str(tmp_path.resolve() / "file:" / "case.nc")]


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
    if fault == "full":
        assert "case.nc: cannot write" in run.stdout
        assert list(tmp_path.iterdir()) == [path]
    else:
        assert run.returncode == -9
    assert path.read_bytes() == before


def opened_whole(name, version):
    """Read a stored file and check that nothing is lost. These files must never be written again."""
    raw, opened = (
        xr.load_dataset(STORED / f"v{version}-{name}.nc"),
        chp.read(STORED / f"v{version}-{name}.nc"),
    )
    assert raw.chp_format == version
    # Older formats store as variables the descriptive fields that chp reads as coordinates.
    xr.testing.assert_equal(opened.reset_coords()[list(raw.reset_coords())], raw.reset_coords())
    return opened


@pytest.mark.parametrize(("version", "prefix"), [(1, ""), (2, ""), (2, "grid-and-book-"), (3, "")])
def test_files_stored_in_each_format_open_whole(version, prefix):
    case, prices, schedule = (opened_whole(prefix + name, version) for name in ("case", "prices", "schedule"))
    assert chp.verify(case, prices)
    assert chp.verify(case, schedule)
    assert chp.price(case).lower_bound == approx(prices.lower_bound, rel=1e-8)
    assert chp.read(STORED / f"v{version}-{prefix}tables").equals(case)


def test_a_stored_comparison_of_a_book_opens_whole():
    case, comparison = (opened_whole(f"auction-{name}", 2) for name in ("case", "comparison"))
    assert chp.verify(case, comparison)
    xr.testing.assert_allclose(chp.compare(case).lost_welfare, comparison.lost_welfare)


@pytest.mark.parametrize("kind", ["settlement", "days", "scenarios"])
def test_stored_results_of_many_runs_open_whole_and_can_be_reported(kind, tmp_path):
    result = opened_whole(f"grid-and-book-{kind}", 2)
    chp.report(result, tmp_path / "page.html")
    assert "could not be shown" not in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_one_rule_of_a_stored_comparison_can_be_explained():
    case, compared = (opened_whole(f"auction-{name}", 2) for name in ("case", "comparison"))
    assert "because" in chp.explain(case, compared.sel(rule="european")).text


def test_a_stored_study_opens_whole():
    case, study = (opened_whole(name, 3) for name in ("case", "study"))
    assert chp.verify(case, study) and case.order_group_shares.any()
    assert study.chp.totals().days == 2
