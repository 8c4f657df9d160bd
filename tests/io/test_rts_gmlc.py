import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import chp
from chp.cli import main
from chp.errors import InputWarning
from tests.source_files import RTS_GMLC, write_folder


def read(tmp_path, file="", old="", new=""):
    assert not file or any(name.endswith(file) and old in text for name, text in RTS_GMLC.items())
    changed = {name: text.replace(old, new) for name, text in RTS_GMLC.items() if name.endswith(file)}
    return chp.read(write_folder(tmp_path, RTS_GMLC | changed))


def test_the_fields_are_as_worked_out_by_hand(tmp_path):
    case = read(tmp_path)
    coal = case.sel(generator="coal")
    assert case.indexes["time"].tolist() == pd.date_range("2020-03-01", periods=2, freq="h").tolist()
    assert case.demand.values.tolist() == [[20, 25], [60, 75], [12.5, 10]]
    assert case.power_max.values.tolist() == [[100, 100], [20.5, 5]]
    assert (coal.curve_power.values.tolist(), coal.curve_cost.values.tolist()) == ([40, 100], [1200, 2550])
    assert (coal.start_type_hours.values.tolist(), coal.start_type_cost.values.tolist()) == (
        [2, 8],
        [510, 760],
    )
    assert coal.ramp_up == 90
    assert case.line_reactance.values == approx([0.1, 0.21])
    assert (case.link_flow_min, case.link_capacity) == (-20, 20)
    assert (case.storage_capacity, case.storage_charge_max, case.storage_charge_efficiency) == (30, 8, 0.85)
    assert case.reserve_minutes.values.tolist() == [10, 5]
    assert case.requirement_quantity.values.tolist() == [[6, 6], [3, 4]]
    assert case.requirement_zones.values.tolist() == [[True, True, False], [True, True, True]]
    assert case.reserve_max.values.tolist() == [[np.inf, np.inf], [np.inf, 0]]
    assert (case.longitude[0], case.latitude[0]) == (-113.5, 33.5)
    assert chp.read(tmp_path / "SourceData").equals(case)


@pytest.mark.parametrize(
    "change",
    [
        ("gen.csv", "coal,1,", "coal,1.0,"),
        ("reserves.csv", "SubCategories", "SUBCATEGORIES"),
        (".csv", "\n", "\r\n"),
    ],
)
def test_variants_of_the_csv_files_give_the_same_case(tmp_path, change):
    assert read(tmp_path, *change).equals(read(tmp_path))


def test_a_blank_type_of_start_is_no_free_start(tmp_path):
    case = read(tmp_path, "gen.csv", "8,2,1,300,200", "NA,NA,1,NA,NA")
    assert case.start_type_cost.sel(generator="coal").values.tolist() == [260]


def test_only_the_scheduled_products_are_read_and_shunts_are_load(tmp_path):
    settings = "Simulation_Parameters,DAY_AHEAD\nReserve_Products,(Spin)\n"
    write_folder(tmp_path, {"SourceData/simulation_objects.csv": settings})
    case = read(tmp_path, "bus.csv", "lat", "MW Shunt G")
    assert (case.indexes["requirement"].tolist(), case.demand[0, 0]) == (["Spin"], 20 + 33.5)


def test_the_command_says_what_was_assumed(tmp_path, capsys):
    assert not main(["price", str(write_folder(tmp_path, RTS_GMLC))])
    assert "Assumed: thermal units" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("gen.csv", "Coal,100", "Coal,big"), r"\(MW\).*gen\.csv.*PMax MW"),
        (("gen.csv", "2,1,1.5,", "2,1,NA,"), "is blank.*Ramp Rate MW/Min"),
        (("gen.csv", "coal,1", "coal,9"), "Bus ID of generator 'coal': unknown bus"),
        (("gen.csv", "PMin MW", "Least"), r"'PMin MW' is missing.*gen\.csv"),
        (("load.csv", "2020,3,1,2", "2020,3,1,1"), r"load\.csv has 2020-03-01 00:00:00 twice"),
        (("reg.csv", "2020,3,1", "2020,3,2"), r"reg\.csv has no value \(MW\) for 2020-03-01"),
        (
            ("pointers.csv", "../timeseries_data_files/Load/reg", "../../reg"),
            re.escape("no file '../../reg.csv'"),
        ),
    ],
)
def test_faults_are_told_in_the_files_own_words(tmp_path, change, message):
    with pytest.raises(chp.InputError, match=message):
        read(tmp_path, *change)


def test_a_series_that_is_not_used_is_named(tmp_path):
    with pytest.warns(InputWarning, match="Generator wnd PMax MW.*left out"):
        read(tmp_path, "pointers.csv", "wind", "wnd")


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("chp.case.limits.CELLS", 5)
    with pytest.raises(chp.InputError, match="limit"):
        read(tmp_path)


def test_known_values(data):
    year = chp.read(data / "rts-gmlc")
    assert (year.sizes["time"], year.sizes["zone"], year.sizes["reserve"]) == (8784, 73, 7)
    for day, value in pd.read_csv(data / "rts-gmlc" / "values.csv", index_col="case").hull_value.items():
        case = chp.window(year, day, 24)
        assert chp.price(chp.edit(case, storage=None, requirements=None)).lower_bound == approx(
            value, rel=1e-7
        )
    assert chp.verify(case, chp.price(case))
