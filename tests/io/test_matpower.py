import gzip
import re
from math import radians

import pandas as pd
import pytest
from pytest import approx

import chp
from chp.errors import InputWarning
from tests.effort import THOROUGH
from tests.source_files import MATPOWER

LINE = "1	3	0	0.1	0	40	0	0	0	0	1	-360	360"


def read(tmp_path, *changes):
    text = MATPOWER
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "ring.m").write_text(text)
    return chp.read(tmp_path / "ring.m")


@pytest.mark.parametrize(
    ("line", "sent"),
    [
        (LINE, 60),  # two thirds of what bus 1 sends take this line
        ("1 3 0 0.1 0 40 0 0 2 0 1 -360 360", 80),  # with a tap of 2, half does
        ("1 3 0 0.1 0 40 0 0 0 1 1 -360 360", 60 + radians(1) * 500),
        ("1 3 0 0.1 0 0 0 0 0 0 1 -9 1", radians(1) * 1500),
        ("3 1 0 0.1 0 0 0 0 0 0 1 -1 9", radians(1) * 1500),
        ("1 3 0 0.1 0 40 0 0 0 0 0 -360 360", 90),
    ],
)
def test_the_dc_model(tmp_path, line, sent):
    assert chp.price(read(tmp_path, (LINE, line))).lower_bound == approx(7 + 10 * sent + 30 * (90 - sent))


def test_a_quadratic_cost_is_close_where_the_unit_dwarfs_the_load(tmp_path):
    changes = (
        ("2	0	0	3	0	10	7", "2 0 0 3 0.02 0 0"),
        ("1	200	0", "1 1e5 0"),
        ("	40	", " 0 "),
    )
    case = read(tmp_path, *changes)
    assert 1 <= chp.price(case).lower_bound / (0.02 * 90**2) + 1e-9 <= 1 + 1e-4
    assert "quadratic costs of 1 generator" in case.note


@pytest.mark.parametrize(
    "change",
    [
        ("\n", "\r\n"),
        ("\t", ", "),
        (";\n\t", "\n\t"),
        ("mpc", "grid"),
        ("	200	0;", "	2e2 ... % more\n	0; % MW"),
        ("mpc.baseMVA", "%{\nmpc.bus(1, 3) = 5;\n%}\nmpc.note = {'50% of it'}; mpc.baseMVA"),
    ],
)
@pytest.mark.filterwarnings("ignore::chp.errors.InputWarning")
def test_variants_of_the_syntax_give_the_same_case(tmp_path, change):
    assert read(tmp_path, change).equals(read(tmp_path))


def test_the_format_is_recognised_by_content(tmp_path):
    (tmp_path / "ring.txt").write_bytes(gzip.compress(MATPOWER.encode()))
    assert chp.read(tmp_path / "ring.txt").equals(read(tmp_path))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("mpc.gen = ", "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;\nmpc.gen = "), "line 10 is no plain table"),
        (("];\nmpc.gen = ", "] * 2;\nmpc.gen = "), "line 5 is no plain table"),
        (("];\nmpc.gen = ", "]';\nmpc.gen = "), "line 5 is no plain table"),
        (("	85	", "	170/2	"), "bus holds '170/2' in line 8"),
        (("	85	", "	90 - 5	"), "bus holds '-' in line 8"),
        (("	85	", "	85,5	"), "a decimal mark must be a point"),
        (("mpc.gencost", "mpc.costs"), "gencost: is missing"),
        (
            ("2	0	0	3	0	10	7	0", "2 0 0 4 1 0 10 7"),
            "gencost of row 1: the cost ($/h) must be linear",
        ),
        (("	1	2	0	0.1", "	1	9	0	0.1"), "T_BUS of branch row 1: unknown bus"),
        (("	1	2	0	0.1", "	1	2	0	0"), "BR_X of branch row 1"),
        (
            ("	2	2	0	0", "	2	3	0	0"),
            "BUS_TYPE of bus row 2: makes it a second reference bus",
        ),
        ((LINE, "1 3 0 0.1 0 0 0 0 0 0 1 9 1"), "ANGMIN of branch row 3: is above ANGMAX"),
        (("mpc.baseMVA", "mpc.A = [1 0];\nmpc.baseMVA"), "A: adds a user's own rows"),
    ],
)
def test_faults_are_told_in_the_files_own_words(tmp_path, change, message):
    with pytest.raises(chp.InputError, match=rf"(?s)ring\.m.*{re.escape(message)}"):
        read(tmp_path, change)


@pytest.mark.parametrize(("more_columns", "capacity"), [(0, float("inf")), (11, radians(1) * 1000)])
def test_without_a_version_the_width_of_gen_tells_whether_there_are_angles(tmp_path, more_columns, capacity):
    changes = ("mpc.version = '2';", ""), ("200	0;", f"200 0{' 0' * more_columns};")
    case = read(tmp_path, *changes, (LINE, "1 3 0 0.1 0 1e20 0 0 0 0 1 -1 1"))
    assert case.line_capacity.values[2] == approx(capacity)


def test_an_ignored_table_gives_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="dcline: was left out"):
        read(tmp_path, ("mpc.baseMVA", "mpc.dcline = [1 2 1];\nmpc.baseMVA"))


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("chp.case.limits.DIMENSION", 2)
    with pytest.raises(chp.InputError, match=r"bus.*limit"):
        read(tmp_path)


@pytest.mark.filterwarnings("ignore:.*was left out:chp.errors.InputWarning")
def test_known_values(data):
    for name, value in pd.read_csv(data / "matpower" / "values.csv", index_col="case").hull_value.items():
        if THOROUGH or "2383" not in name:
            assert chp.price(chp.read(data / "matpower" / f"{name}.m")).lower_bound == approx(value, rel=1e-4)
