"""A file that chp cannot read is refused with the name of its format. The samples are made up."""

import json
import shutil

import pytest
import xarray as xr

import chp
from tests.source_files import write_folder

MATPOWER = b"% A grid\n" * 50 + b"function mpc = tiny\nmpc.baseMVA = 100;\n"
OMIE_BID = (
    b"        77    0ABC01  " + b"A PLANT".ljust(30) + b"VO            0.000   40.0 120250101120000\r\n"
)
OMIE_TRANCHE = b"        77    0  1 0 1 0           45.000   40.0    0.00.000\r\n"


def refusal(path):
    with pytest.raises(chp.InputError) as caught:
        chp.read(path)
    assert caught.value.source == str(path)
    return str(caught.value.problems[0])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"MATLAB 5.0 MAT-file, Platform: posix\0\0", "MATPOWER"),
        (b"\x89HDF\r\n\x1a\n\0PYTABLES_FORMAT_VERSION\0network\0snapshots\0", "PyPSA's HDF5"),
        (OMIE_BID, "OMIE"),
        (OMIE_TRANCHE, "OMIE"),
        (b"MARGINALPDBC;\r\n2025;01;01;1;50;50;\r\n", "OMIE"),
        (b"0,   100.00, 33, 0, 1, 60.00     / a grid\n", "PSS/E"),
        (b'<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="x">', "CIM"),
        (b"GEN UID,Bus ID,Gen ID\n", "RTS-GMLC"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_is_recognised_by_content_whatever_the_files_name(tmp_path, content, words):
    for name in ("data.1", "data.csv", "data.gz"):
        (tmp_path / name).write_bytes(content)
        assert words in refusal(tmp_path / name)
    assert words in refusal(tmp_path)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"bus": {}, "gen": {}, "branch": {}, "baseMVA": 100}, "PowerModels"),
        ({"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {}}, "pandapower"),
        *((content, "unknown format") for content in ({"name": "x", "demand": 1}, {}, [1], 5)),
        ({"time_periods": 1, "elements": {}, "system": {}}, "not a pglib-uc field"),
    ],
)
def test_json_is_recognised_by_its_keys(tmp_path, content, words):
    (tmp_path / "model.json").write_text(json.dumps(content))
    assert words in refusal(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("text", "words"), [(" ", "is empty"), ('{"a": 1,\n}', "comma"), ("// mine\n{}", "line 1.*at '// mine'")]
)
def test_broken_json_shows_where(tmp_path, text, words):
    (tmp_path / "day.json").write_text(text)
    with pytest.raises(chp.InputError, match=words):
        chp.read(tmp_path / "day.json")


def test_netcdf_without_a_case_is_an_unknown_format(tmp_path):
    xr.Dataset({"wind_speed": ("time", [3.0])}).to_netcdf(tmp_path / "weather.nc")
    assert "unknown format" in refusal(tmp_path / "weather.nc")


def test_a_zip_or_folder_around_a_readable_case_gets_advice(tmp_path):
    write_folder(tmp_path, {"grid/buses.csv": "name\na\n", "grid/snapshots.csv": "", "m/tiny.m": MATPOWER})
    shutil.make_archive(tmp_path / "grid", "zip", tmp_path, "grid")
    assert "unpack it" in refusal(tmp_path / "grid.zip")
    assert "name that file" in refusal(tmp_path / "m")


def test_a_case_is_never_taken_for_another_tools(tmp_path):
    case = chp.make_case(demand=7, generators={"g": {"power_max": 9}}, description=MATPOWER.decode())
    for name in ("case.nc", "case"):
        chp.write(case, tmp_path / name)
    for name in ("buses.csv", "snapshots.csv", "grid.m"):
        (tmp_path / "case" / name).write_bytes(MATPOWER)
    assert chp.read(tmp_path / "case.nc").demand == chp.read(tmp_path / "case").demand == 7


@pytest.mark.parametrize("thing", [None, 0, 2.5, b"case.nc", ["example1"], {}, xr.Dataset(), object])
def test_an_object_that_is_no_path_is_refused(thing):
    with pytest.raises(chp.InputError, match="expected a path"):
        chp.read(thing)
    with pytest.raises(chp.InputError, match="expected a path"):
        chp.write(xr.Dataset(), thing)
