"""Writing a case as tables and reading it back loses nothing."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import chp
from chp.case.fingerprint import fingerprint
from chp.case.schema import FIELDS
from chp.case.validate import validate
from chp.io import check_target
from tests.synthetic import random_market

pytestmark = pytest.mark.filterwarnings(
    "error::chp.errors.InputWarning", "ignore:.*the zones 'NO', 'no' differ"
)

NAMES = [
    *("=SUM(A1)", "+x", "-x", "@x", "<script>", "'quoted", "'both'", "'", "=a '", "=a ", " padded ", "\ttab"),
    *("a,b", "time;x", 'say "hi"', "two\nlines", "cr\r\nlf", "Liège 电", "Lie\u0300ge 电", "007", "7", "1e3"),
    *(
        "NO",
        "no",
        "NA",
        "nan",
        "TRUE",
        "#N/A",
        "_x000D_",
        "bell\x07",
        "BE (MW)",
        "BE GW",
        "2024-01-01",
        "Total",
    ),
]


@pytest.fixture(params=["case", "case.xlsx"])
def path(request, tmp_path):
    return tmp_path / request.param


def same_again(case, path):
    chp.write(case, path)
    back = chp.read(path)
    xr.testing.assert_identical(back, case)
    assert fingerprint(back) == fingerprint(case)
    assert {name: variable.dtype.kind for name, variable in back.variables.items()} == {
        name: variable.dtype.kind.replace("U", "O") for name, variable in case.variables.items()
    }


def small(**parts):
    return chp.make_case(**{"demand": [30, 80], "generators": {"A": {"power_max": 100}}} | parts)


@pytest.mark.parametrize("seed", range(3))
def test_a_market_with_everything(path, seed):
    same_again(random_market(np.random.default_rng(seed), odd=True), path)


def test_every_field_over_all_its_dimensions(path):
    case = random_market(np.random.default_rng(3))
    case = case.assign(border_from=("border", ["A"]), border_to=("border", ["B"])).assign_coords(
        border=["AB"]
    )
    full = {
        name: case[name].variable.set_dims({dim: case.sizes[dim] for dim in field.dims})
        for name, field in FIELDS.items()
        if name in case
    }
    same_again(validate(case.assign(full)), path)


@pytest.mark.parametrize(("day", "steps"), [("2024-03-31", 92), ("2024-10-27", 100)])
def test_quarter_hours_on_the_days_when_clocks_change(path, day, steps):
    time = pd.date_range(day, periods=steps, freq="15min", tz="Europe/Brussels")
    same_again(small(demand=np.arange(steps) / 3, time=time), path)
    if path.is_dir():
        assert (path / "demand.csv").read_text().splitlines()[-1].startswith(f"{day} 23:45:00+0")


@pytest.mark.parametrize(
    "time", [[5, 3], [0, 1], [0.5, 1.0], ["1", "2"], ["00:00", "peak"], [45000, 45001], [20240101, 20240102]]
)
def test_labels_of_steps_keep_their_type_and_order(path, time):
    same_again(small(time=time), path)


def test_integer_labels_stay_integers(path):
    generators = {-1: {"power_max": [1, 2], "zone": 10}, 2**60 + 1: {"power_max": 3, "zone": 2}}
    same_again(small(demand={10: [1, 2], 2: [3, 4]}, generators=generators), path)


@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        ["time", "value", "zone", "Date (UTC)"],
        ["demand"],
        ["HE", "day", "month", "end", "area", "load", "notes"],
        ["MW"],
        ["1"],
    ],
)
def test_any_name_survives(path, names):
    generators = {name: {"zone": name, "technology": name, "power_max": [1, 2]} for name in names}
    demand = {name: [1, 2] for name in names}
    branches = {name: {} for name in names}
    same_again(small(demand=demand, generators=generators, branches=branches, name=names[0]), path)


def test_a_member_that_looks_like_a_total_survives(path):
    sizes = {"A": 10, "B": 20, "Total capacity": 30}
    generators = {name: {"zone": name, "power_max": size} for name, size in sizes.items()}
    same_again(
        small(demand={name: [size, size] for name, size in sizes.items()}, generators=generators), path
    )


def test_no_name_is_a_formula(tmp_path):
    case = small(generators={name: {"power_max": [1, 2]} for name in NAMES}, name="=1+1")
    chp.write(case, tmp_path / "case")
    for file in (tmp_path / "case").iterdir():
        with file.open(encoding="utf-8-sig", newline="") as lines:
            risky = [c for row in csv.reader(lines) for c in row if c.lstrip().startswith(tuple("=+-@"))]
        assert risky == (["-10000"] if file.name == "settings.csv" else [])
    chp.write(case, tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(tmp_path / "case.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b"}
    assert book["generators"]["A2"].value == "=SUM(A1)"


def test_variables_coordinates_and_attributes_of_ones_own(path):
    case = small(generators={"A": {"power_max": 100}, "B": {"power_max": 0.1 + 0.2}}).assign(
        {
            "x_code_mw": ("generator", ["007", ""]),
            "x_Owner Id": ("generator", [2**62 + 1, -4], {"note": "=register"}),
            "x_owner_id": ("generator", [True, False]),
            "x_wind": (("time", "generator"), [[1.5, np.nan], [np.inf, 5e-324]]),
            "x_built": ("generator", np.array(["1975-02-15", "NaT"], "datetime64[ns]")),
            "x_year": 2024,
        }
    )
    case = case.assign_coords(season=("time", ["winter", "summer"]), scenario="high")
    case["power_max"].attrs["source"] = case["zone"].attrs["source"] = "a survey"
    same_again(validate(case.assign_attrs(Run=3, tags=["a", "b"], description="", share=0.5)), path)


def test_what_tables_cannot_hold_is_refused_by_name(path):
    with pytest.raises(chp.InputError, match=r"x_paths: .*'sample'"):
        chp.write(small().assign(x_paths=("sample", [1, 2])), path)
    assert not path.exists()


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_an_earlier_case_goes_and_other_files_stay(tmp_path):
    chp.write(random_market(np.random.default_rng(0)), tmp_path)
    (tmp_path / "links.csv").rename(tmp_path / "Links.CSV")
    (tmp_path / "notes.csv").write_text("mine")
    same_again(small(), tmp_path)
    assert set(contents(tmp_path)) == {
        "notes.csv",
        "settings.csv",
        "zones.csv",
        "generators.csv",
        "demand.csv",
    }
    assert (tmp_path / "notes.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("method", "call"), [("write_bytes", 7), ("rename", 1), ("rename", 3), ("rename", 7), ("rename", 8)]
)
def test_a_failed_write_leaves_the_folder_as_it_was(tmp_path, monkeypatch, method, call):
    chp.write(small(), tmp_path)
    before, real, calls = contents(tmp_path), getattr(Path, method), []

    def failing(self, argument):
        calls.append(self)
        if len(calls) == call:
            raise OSError(28, "No space left on device")
        return real(self, argument)

    monkeypatch.setattr(Path, method, failing)
    with pytest.raises(chp.InputError, match="No space left"):
        chp.write(small(demand=[1, 2, 3], reserve=1), tmp_path)
    assert contents(tmp_path) == before


def test_a_folder_left_by_a_kill_is_not_read_as_a_case(tmp_path):
    chp.write(small(), tmp_path)
    (tmp_path / ".tables.0a.partial" / "earlier").mkdir(parents=True)
    with pytest.raises(chp.InputError, match="cut short"):
        chp.read(tmp_path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("case.csv", "several tables"), ("case.ods", "unknown format"), ("a/b", "No such"), ("taken", "a file")],
)
def test_a_bad_target_is_found_beforehand(tmp_path, name, message):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(chp.InputError, match=message):
        check_target(tmp_path / name, is_case=True)
    assert contents(tmp_path) == {"taken": b"mine"}


def test_a_final_slash_makes_a_folder(tmp_path):
    chp.write(small(), f"{tmp_path}/v1.2/")
    assert "chp_format,1" in (tmp_path / "v1.2" / "settings.csv").read_text()
