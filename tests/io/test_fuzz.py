"""Damaged input gives a valid case or an InputError. Set CHP_FUZZ_ROUNDS for a longer run."""

import copy
import csv
import gzip
import io
import json
import os
import re
import zipfile
from random import Random

import netCDF4
import numpy as np
import pandas as pd
import pytest

import chp
from chp.case.validate import validate
from tests.egret_files import random_file
from tests.source_files import MATPOWER, RTS_GMLC, write_folder
from tests.synthetic import random_market
from tests.ucjl_files import instance

pytestmark = pytest.mark.filterwarnings("ignore::chp.errors.InputWarning")

ROUNDS = int(os.environ.get("CHP_FUZZ_ROUNDS", "16"))
WORDS = [
    *(
        "",
        " ",
        "0",
        "-1",
        "2",
        "1e400",
        "9" * 30,
        "999999",
        "nan",
        "inf",
        "-inf",
        "1,234",
        "1.234",
        "5%",
        "²",
        "٣",
    ),
    *(
        "true",
        "'",
        "=1",
        "\0",
        "A",
        "g1",
        "gas",
        "time",
        "date",
        "zone",
        "name",
        "value",
        "generator",
        "point",
    ),
    *("demand", "power_max", "x_a", "x_code", "weight", "timezone", "UTC+99", "../x", "Total", "time (UTC)"),
    *(
        "2024-10-27 02:00",
        "01/02/24",
        "0001-01-01 00:00+23:00",
        "2024-10-27 01:00+25:00",
        "31 Feb 2024",
        "1:00",
    ),
    *("hour", "Hour Ending", "period", "year", "day", "minute", "country", "load", "notes", "MW", "(€5)"),
    *("HE25", "24:00", "2024-10-27 24:00", "2024-10-27", "00:00-01:00", "time (CET/CEST)", "Total load"),
    *("about:time", "about:zone", "about:x_code", "about:demand", "attribute:timezone", "attribute:chp_kind"),
    *("{}", "[]", '{"type": "int8"}', '{"type": "bool"}', '{"type": "float32"}', '{"type": "datetime64[s]"}'),
    *('{"dims": ["time"]}', '{"dims": [[]]}', '{"name": "", "coordinate": true}', '{"attrs": {"units": 1}}'),
]
VALUES = [
    None,
    True,
    0,
    -1,
    0.5,
    1e308,
    10**400,
    float("nan"),
    float("inf"),
    "",
    "1",
    [],
    {},
    [[]],
    [{}],
    [1],
]
CONVENTIONS = [
    *("units", "scale_factor", "add_offset", "dtype", "calendar"),
    *("missing_value", "valid_range", "valid_min", "_Unsigned", "_Encoding"),
]
UNIT = {
    **dict.fromkeys(("must_run", "unit_on_t0", "time_up_t0", "power_output_t0"), 0),
    **dict.fromkeys(("time_up_minimum", "time_down_minimum", "time_down_t0", "power_output_minimum"), 1),
    **dict.fromkeys(("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"), 5),
    "power_output_maximum": 9,
    "startup": [{"lag": 1, "cost": 3}, {"lag": 2, "cost": 4}],
    "piecewise_production": [{"mw": 1, "cost": 2}, {"mw": 9, "cost": 30}],
}
PGLIB = {
    "time_periods": 2,
    "demand": [5, 6],
    "reserves": [1, 0],
    "thermal_generators": {"A": UNIT},
    "renewable_generators": {"W": {"power_output_minimum": [0, 0], "power_output_maximum": [1, 2]}},
}


@pytest.fixture(scope="module")
def case():
    market = random_market(np.random.default_rng(1)).drop_vars("step_hours")
    time = pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Brussels")
    extras = {"x_code": ("zone", np.arange(7)), "x_wind": ("time", np.ones(4)), "x_note": "text"}
    return validate(market.assign_coords(time=time).assign(extras))


def fuzz(path, damage, rounds=ROUNDS):
    refused = 0
    for seed in range(rounds):
        damage(Random(seed))
        try:
            assert validate(chp.read(path)).sizes["time"]
        except chp.InputError as error:
            refused += bool(error.problems)
            assert error.problems, f"seed {seed}"
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    assert refused


def scramble(rng, content):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(len(content) + 1)
        new = rng.choice([b"", rng.randbytes(1), bytes([rng.choice(b'0123456789,;"\n-.e[{<')]), content[:9]])
        content[at : at + rng.choice([0, 1, len(new), len(new), 20])] = new
    return bytes(content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content)


def rearrange(rng, content):
    rows = list(csv.reader(io.StringIO(content.decode())))
    for _ in range(rng.choice([1, 1, 2, 3])):
        row, column = rng.choice([0, rng.randrange(len(rows))]), rng.randrange(len(rows[0]))
        match rng.randrange(10):
            case 0:
                rows = [list(cells) for cells in zip(*rows, strict=True)]
            case 1:
                rows = rows[:row] + rows[row + 1 :] or rows
            case 2:
                rows = rng.choice([rows[: row + 1], [*rows, list(rows[row])]])
            case 3:
                rows = [cells[:column] + cells[column + 1 :] or cells for cells in rows]
            case 4:
                rows = [
                    [*cells, rng.choice(WORDS) if at == 0 else cells[column]] for at, cells in enumerate(rows)
                ]
            case 5:
                rows.append([rng.choice(WORDS) for _ in rows[0]])
            case _:
                rows[row][column] = rng.choice(WORDS)
    out = io.StringIO()
    csv.writer(out, delimiter=rng.choice(",,;")).writerows(rows)
    return out.getvalue().encode()


@pytest.mark.parametrize("mutate", [scramble, rearrange])
def test_folder(case, tmp_path, mutate):
    chp.write(case, tmp_path)
    files = {file.name: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    names = [*files, *["settings.csv", "demand.csv", "zones.csv", "generators.csv"] * 5]

    def damage(rng):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content)
        for name in rng.sample(names, rng.choice([1, 1, 2])):
            (tmp_path / name).write_bytes(
                mutate(rng, files[name if rng.random() < 0.9 else rng.choice(names)])
            )
        if rng.random() < 0.2:
            (tmp_path / rng.choice(names)).unlink()

    fuzz(tmp_path, damage)


HOURS = range(1, 26)
LAYOUTS = [
    "date,hour,demand\n" + "".join(f"2024-10-27,{hour},5\n" for hour in HOURS),
    "year,month,day,period,country,load\n2024,3,31,1,BE,5\n2024,3,31,2,BE,6\n",
    "date,hour,minute,BE\n31.03.2024,1,30,5\n31.03.2024,3,0,6\n",
    "Hour Ending,BE\n,MW\n2024-03-30 24:00,5\n2024-03-31 01:00,6\n",
    f"date,{','.join(map(str, HOURS))}\n2024-10-26{',5' * 24},\n2024-10-27{',5' * 25}\n",
]


@pytest.mark.parametrize("demand", LAYOUTS, ids=lambda table: table[:16])
def test_layouts_of_time(tmp_path, demand):
    (tmp_path / "generators.csv").write_text("name,zone,power_max\nA,BE,9\n")
    (tmp_path / "settings.csv").write_text("setting,value\ntimezone,Europe/Brussels\n")
    fuzz(tmp_path, lambda rng: (tmp_path / "demand.csv").write_bytes(rearrange(rng, demand.encode())))


@pytest.mark.parametrize("unpacked", [False, True])
def test_workbook(tmp_path, unpacked):
    path = tmp_path / "case.xlsx"
    chp.write(chp.read("example5"), path)
    content = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def damage(rng):
        if not unpacked:
            path.write_bytes(scramble(rng, content))
            return
        name = rng.choice([name for name in parts if "sheet" in name or "book" in name])
        pieces = parts[name].split(b"<v>")
        at = rng.randrange(len(pieces))
        pieces[at] = rng.choice(WORDS).encode() + pieces[at][pieces[at].find(b"<") :]
        changed = rng.choice([b"<v>".join(pieces), scramble(rng, parts[name])])
        with zipfile.ZipFile(path, "w") as archive:
            for member, part in (parts | {name: changed}).items():
                archive.writestr(member, part)

    fuzz(path, damage)


def slots(node):
    """Yield each container and key in a JSON tree."""
    if not isinstance(node, dict | list):
        return
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        yield from slots(node[key])


def restructure(rng, content):
    data = json.loads(content)
    for _ in range(rng.choice([1, 1, 3])):
        node, key = rng.choice(list(slots(data)))
        if rng.random() < 0.2:
            del node[key]
        else:
            node[key] = copy.deepcopy(rng.choice([*VALUES, UNIT, [node[key]] * 2]))
    return json.dumps(data).encode()


@pytest.mark.parametrize(
    "mutate", [scramble, restructure, lambda rng, content: scramble(rng, gzip.compress(content, mtime=0))]
)
def test_pglib(tmp_path, mutate):
    path, content = tmp_path / "case.json", json.dumps(PGLIB).encode()
    path.write_bytes(content)
    assert chp.read(path)["power_max"].values.tolist() == [[9, 9], [1, 2]]
    fuzz(path, lambda rng: path.write_bytes(mutate(rng, content)))


@pytest.mark.parametrize("mutate", [scramble, restructure])
def test_ucjl(tmp_path, mutate):
    path, content = tmp_path / "case.json", json.dumps(instance()).encode()
    fuzz(path, lambda rng: path.write_bytes(mutate(rng, content)))


@pytest.mark.parametrize("mutate", [scramble, restructure])
def test_egret(tmp_path, mutate):
    path, content = tmp_path / "case.json", json.dumps(random_file(1, steps=2)).encode()
    fuzz(path, lambda rng: path.write_bytes(mutate(rng, content)))


def retype(rng, content):
    """Replace a few numbers by awkward ones."""
    words = re.split(rb"(?<=\t)([-\d.]+)", content)
    for _ in range(rng.choice([1, 1, 3])):
        words[rng.randrange(1, len(words), 2)] = rng.choice(
            [*WORDS[2:11], "0.5", "4", "1e-320", "1e300"]
        ).encode()
    return b"".join(words)


@pytest.mark.parametrize("mutate", [scramble, retype])
def test_matpower(tmp_path, mutate):
    path = tmp_path / "case.m"
    fuzz(path, lambda rng: path.write_bytes(mutate(rng, MATPOWER.encode())))


def one_damaged(rng, files):
    name = rng.choice(list(files))
    return files | {name: rng.choice([scramble, rearrange])(rng, files[name].encode())}


def test_rts_gmlc(tmp_path):
    fuzz(tmp_path, lambda rng: write_folder(tmp_path, one_damaged(rng, RTS_GMLC)))


def test_pypsa_folder(tmp_path):
    pytest.importorskip("pypsa")
    files = {
        "buses.csv": "name,x,y\na,4,50\nb,5,51\n",
        "snapshots.csv": ",snapshot,objective,stores,generators\n0,2024-01-01,1,1,1\n1,2024-01-02,1,1,1\n",
        "generators.csv": "name,bus,p_nom,committable,marginal_cost_quadratic\ng,a,9,True,0.1\n",
        "lines.csv": "name,bus0,bus1,x,s_nom\nab,a,b,0.1,7\n",
        "loads.csv": "name,bus\ntown,b\n",
        "loads-p_set.csv": ",town\n0,5\n1,6\n",
    }
    assert chp.read(write_folder(tmp_path, files)).demand.sum() == 11
    fuzz(tmp_path, lambda rng: write_folder(tmp_path, one_damaged(rng, files)), ROUNDS // 4)


def test_netcdf_bytes(tmp_path):
    path = tmp_path / "case.nc"
    chp.write(chp.read("example5"), path)
    content = path.read_bytes()

    def damage(rng):
        path.unlink()
        path.write_bytes(scramble(rng, content))

    fuzz(path, damage)


def test_netcdf_structure(case, tmp_path):
    path = tmp_path / "case.nc"
    chp.write(case, path)
    content = path.read_bytes()

    def damage(rng):
        path.unlink()
        path.write_bytes(content)
        with netCDF4.Dataset(path, "a") as file:
            name = rng.choice(list(file.variables))
            value = rng.choice([0, -1, 1e300, float("nan"), [1, 2], "", "time", "zone", "days since x"])
            match rng.randrange(4):
                case 0:
                    file.setncattr(rng.choice(["chp_kind", "chp_format", "timezone", "coordinates"]), value)
                case 1:
                    file[name].setncattr(rng.choice(CONVENTIONS), value)
                case 2 if file[name].dtype is not str:
                    file[name][...] = rng.choice([0, -1, 100])
                case _ if name not in file.dimensions:
                    file.renameVariable(name, "x_old")
                    dims = rng.sample(list(file.dimensions), rng.randrange(3))
                    file.createVariable(name, rng.choice(["f8", "i1", "S1", str]), dims)

    fuzz(path, damage)
