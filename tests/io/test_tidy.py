"""The export of results."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import chp
from chp.io import check_target


@pytest.fixture
def result():
    time = pd.date_range("2024-10-27 00:00", periods=2, freq="h")
    return xr.Dataset(
        {
            "power": (("generator", "time"), [[1.0, 2.0]]),
            "uplift": ("participant", [7.5]),
            "energy_price": (("zone", "time"), [[0.1 + 0.2, -5.0], [30.0, 40.0]], {"units": "currency/MWh"}),
            "shed": (("time", "zone"), [[0.0, 1.0], [2.0, np.nan]]),
            "cost": 12.5,
        },
        {
            "zone": ["=A1", "NO"],
            "time": time,
            "generator": ["G"],
            "participant": ["G"],
            "kind": ("participant", ["unit"]),
        },
        {"chp_kind": "prices", "timezone": "Europe/Brussels", "gap": np.float64(1e-9)},
    )


def test_one_file_holds_the_prices_in_local_time(result, tmp_path):
    chp.write(result, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "zone,time,energy_price,shed",
        "'=A1,2024-10-27 02:00:00+02:00,0.30000000000000004,0",
        "'=A1,2024-10-27 02:00:00+01:00,-5,2",
        "NO,2024-10-27 02:00:00+02:00,30,1",
        "NO,2024-10-27 02:00:00+01:00,40,",
    ]


@pytest.mark.parametrize(
    ("kept", "header"),
    [
        (["shed", "power", "uplift"], "participant,kind,uplift"),
        (["shed", "power"], "generator,time,power"),
        (["cost", "shed"], "time,zone,shed"),
        (["cost"], "cost"),
    ],
)
def test_the_main_table_without_prices(result, tmp_path, kept, header):
    chp.write(result[kept], tmp_path / "out.csv")
    assert ",".join(pd.read_csv(tmp_path / "out.csv").columns) == header


def test_a_workbook_has_a_sheet_for_each_set_of_dimensions(result, tmp_path):
    chp.write(result, tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["by_generator_time", "by_participant", "by_zone_time", "totals", "attributes"]
    assert list(book["by_zone_time"].values)[1] == ("=A1", pd.Timestamp("2024-10-27 02:00"), 0.1 + 0.2, 0, 2)
    assert book["by_zone_time"]["A2"].data_type == "s"
    about = dict(book["attributes"].values)
    assert (about["chp_format"], about["gap"], about["units:energy_price"]) == (1, 1e-9, "currency/MWh")


def test_days_and_scenarios_are_columns(result, tmp_path):
    many = result.expand_dims(scenario=["low"], day=pd.to_datetime(["2024-10-27"]))
    chp.write(many, tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").iloc[2, :3].tolist() == ["low", "2024-10-27", "NO"]
    chp.write(many, tmp_path / "out.xlsx")
    assert max(map(len, openpyxl.load_workbook(tmp_path / "out.xlsx").sheetnames)) <= 31


def test_a_new_export_replaces_only_the_earlier_one(result, tmp_path):
    (tmp_path / "by_hand.csv").write_text("mine")
    chp.write(result, tmp_path)
    chp.write(result[["cost"]], tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"by_hand.csv", "totals.csv", "attributes.csv"}


@pytest.mark.parametrize("name", ["out", "out.xlsx"])
def test_an_export_is_not_a_case(result, tmp_path, name):
    chp.write(result, tmp_path / name)
    with pytest.raises(chp.InputError, match="export of a result, not a case"):
        chp.read(tmp_path / name)


def test_cases_and_results_do_not_share_a_folder(result, tmp_path):
    chp.write(chp.read("example1"), tmp_path / "case")
    chp.write(result, tmp_path / "result")
    with pytest.raises(chp.InputError, match="holds a case"):
        check_target(tmp_path / "case", is_case=False)
    with pytest.raises(chp.InputError, match="holds a result"):
        check_target(tmp_path / "result", is_case=True)


def test_excels_row_limit(tmp_path):
    result = xr.Dataset({"power": ("time", np.zeros(2**20))}, attrs={"chp_kind": "schedule"})
    with pytest.raises(chp.InputError, match=r"1,048,576 rows.*folder of CSV"):
        chp.write(result, tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_times_in_a_workbook_are_real_dates_with_their_zone(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    time = pd.date_range("2024-10-27 02:00+02:00", periods=2, freq="h").tz_convert("Europe/Paris")
    case = chp.make_case(demand=[1, 2], time=time, generators={"g": {"power_max": 5}})
    for data, name in ((chp.price(case), "prices"), (case, "case"), (case.isel(time=[0]), "hour")):
        chp.write(data, tmp_path / f"{name}.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "prices.xlsx")["by_zone_time"].rows
    assert [(row[1].value, row[1].number_format[-6:], row[-1].value) for row in rows] == [
        (pd.Timestamp("2024-10-27 02:00"), '"CEST"', 2),
        (pd.Timestamp("2024-10-27 02:00"), ' "CET"', 1),
    ]
    header, first, _ = openpyxl.load_workbook(tmp_path / "case.xlsx")["demand"].values
    assert (header[0], first[0]) == ("time (UTC)", pd.Timestamp("2024-10-27 00:00"))
    assert chp.read(tmp_path / "case.xlsx").time.equals(case.time)
    assert chp.read(tmp_path / "hour.xlsx").time.equals(case.time[:1])
