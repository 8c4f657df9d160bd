"""PyPSA's CSV folders and workbooks, its coordinates and its quadratic costs."""

import shutil

import pandas as pd
import pytest
from pytest import approx

import chp
from chp.errors import InputWarning
from tests.io.test_pypsa import pypsa, random_network

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    network, folder = random_network(1), tmp_path_factory.mktemp("exports")
    network.buses["x"], network.buses["y"] = [4.5, 5, 6, 7], [50.5, 51, 52, 53]
    network.export_to_csv_folder(folder / "grid")
    network.export_to_excel(folder / "grid.xlsx")
    return folder, chp.read(network)


def assert_alike(case, expected):
    assert case.keys() == expected.keys()
    for name, values in expected.variables.items():
        flat = values.values.ravel().tolist()
        assert case[name].values.ravel().tolist() == (
            approx(flat, nan_ok=True) if values.dtype.kind == "f" else flat
        ), name


@pytest.mark.parametrize("name", ["grid", "grid.xlsx"])
def test_an_export_is_the_same_case(exported, name):
    folder, expected = exported
    assert_alike(case := chp.read(folder / name), expected)
    assert (case.longitude[0], case.latitude[0]) == (4.5, 50.5)


def test_a_folder_that_a_spreadsheet_has_saved(exported, tmp_path):
    folder, expected = exported
    for file in (folder / "grid").glob("*.csv"):
        table = pd.read_csv(file).rename(columns={"Unnamed: 0": ""}).replace({True: "TRUE", False: "FALSE"})
        table = table.iloc[:, ::-1] if file.name == "generators.csv" else table
        table.to_csv(tmp_path / file.name, sep=";", decimal=",", index=False, encoding="utf-8-sig")
    (tmp_path / "plants.csv").write_text("name\nx\n")
    with pytest.warns(InputWarning, match=r"plants\.csv was ignored"):
        assert_alike(chp.read(tmp_path), expected)


def test_a_fault_names_its_file_and_column(exported, tmp_path):
    shutil.copytree(exported[0] / "grid", tmp_path, dirs_exist_ok=True)
    pd.read_csv(tmp_path / "lines.csv").assign(s_nom="big").to_csv(tmp_path / "lines.csv", index=False)
    with pytest.raises(chp.InputError, match=r"lines\.csv.*s_nom"):
        chp.read(tmp_path)


def test_size_limits(exported, monkeypatch):
    monkeypatch.setattr("chp.io.pypsa.exports.MOST_CELLS", 50)
    with pytest.raises(chp.InputError, match="limit of 50 cells"):
        chp.read(exported[0] / "grid")
    monkeypatch.setattr("chp.case.limits.TEXT_BYTES", 50_000)
    with pytest.raises(chp.InputError, match="limit of 50,000 bytes"):
        chp.read(exported[0] / "grid.xlsx")


def test_quadratic_costs_are_close_where_the_units_dwarf_the_load():
    network = pypsa.Network()
    network.set_snapshots([0, 1])
    network.add("Bus", "a")
    network.add("Load", "town", bus="a", p_set=[30, 6])
    network.add("Generator", "flat", bus="a", p_nom=1e4, marginal_cost_quadratic=0.1)
    network.add("Generator", "steep", bus="a", p_nom=1e4, marginal_cost_quadratic=[0.2, 0.1])
    exact = 0.1 * 20**2 + 0.2 * 10**2 + 2 * 0.1 * 3**2  # at equal marginal costs
    case = chp.read(network)
    assert 1 - 1e-6 <= chp.price(case).lower_bound / exact <= 1 + 1e-4
    assert "quadratic costs of 2 generators" in case.note
