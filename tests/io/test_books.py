import pandas as pd
import pytest
import xarray as xr

import chp
from tests.books import two_days

TRANCHES = "side,zone,time,quantity,price,order\n"
TRANCHES += "buy,A,1,50,90,\nsell,A,1,30,20,\nsell,A,2,40,30,x\nbuy,A,2,60,80,y\n"
ORDERS = "order,kind,parent,group\nx,block,,\ny,block,,\n"


@pytest.fixture
def read(tmp_path):
    def with_tables(**tables):
        for name, text in ({"tranches": TRANCHES, "orders": ORDERS} | tables).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return chp.read(tmp_path)

    return with_tables


def test_two_tables_are_a_case_and_so_are_their_frames(read, tmp_path):
    case = read()
    assert (dict(case.demand.sizes), case.chp_format) == ({"zone": 1, "time": 2}, 2)
    frames = {name: pd.read_csv(tmp_path / f"{name}.csv") for name in ("tranches", "orders")}
    xr.testing.assert_identical(chp.make_case(**frames), case)
    xr.testing.assert_identical(read(tranches=TRANCHES.replace("buy", " Buy").replace("time", "Hour")), case)


@pytest.mark.parametrize("name", ["book.nc", "book/", "book.xlsx"])
@pytest.mark.parametrize("make", [lambda: chp.read("auction"), two_days])
def test_round_trips(make, name, tmp_path):
    chp.write(case := make(), f"{tmp_path}/{name}")
    xr.testing.assert_identical(chp.read(tmp_path / name), case)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"orders": ORDERS.replace("x,block,", "x,block,y").replace("y,block,", "y,block,x")},
            r"cycle: x > y > x \(orders.csv, row 2",
        ),
        ({"orders": ORDERS.replace("y,block,", "y,block,z")}, r"unknown order 'z' \(orders.csv, row 3"),
        ({"orders": "order,kind,parent,group\nx,block,,g\ny,block,x,g\n"}, "must all have the same parent"),
        (
            {"orders": ORDERS.replace("y,block", "y,blok")},
            r"must be block or complex, not 'blok' \(orders.csv, row 3",
        ),
        ({"tranches": TRANCHES.replace(",y", ",yy")}, r"unknown order 'yy'.*tranches.csv, row 5"),
        (
            {"tranches": "side,zone,time,quantity,price\n", "demand": "time,A\n1,0\n"},
            r"no tranches.*orders.csv, row 2",
        ),
        ({"demand": "time,B\n1,0\n2,0\n"}, r"unknown zone 'A'.*tranches.csv, row 2"),
        ({"demand": "time,A\n1,0\n"}, r"'2' is not one of the case's 1 steps.*tranches.csv, row 4"),
        (
            {"tranches": TRANCHES.replace("90", "90000")},
            r"above price_cap, 10000 currency/MWh.*tranches.csv, row 2",
        ),
        ({"tranches": TRANCHES.replace("sell,A,1", "offer,A,1")}, r"must be buy or sell.*row 3"),
        (
            {"tranches": TRANCHES + "sell,A,1,-5,20,\n" * 50},
            r"at least 0 \(MW\).*the same in 45 more tranches",
        ),
    ],
)
def test_faults_are_named_with_their_row(read, tables, words):
    with pytest.raises(chp.InputError, match=words):
        read(**tables)


def test_cumulative_quantities_are_named_once_with_their_row(read):
    curve = "".join(f"sell,A,1,{100 * n},{20 + n},\n" for n in range(1, 6))
    with pytest.warns(chp.InputWarning, match=r"look cumulative.*tranches.csv, row 10") as heard:
        chp.check(read(tranches=TRANCHES + curve))
    assert len(heard) == 2  # on reading, and again in the check


def test_an_hour_that_comes_twice_needs_its_offset(read):
    demand = "time,A\n2024-10-27 01:00,0\n2024-10-27 02:00,0\n2024-10-27 02:00,0\n"
    tables = {"settings": "setting,value\ntimezone,Europe/Paris\n", "demand": demand}
    rows = TRANCHES.replace(",1,", ",2024-10-27 02:00{},").replace(",2,", ",2024-10-27 02:00{},")
    assert (
        len(set(read(**tables, tranches=rows.format(*["+02:00"] * 2, *["+01:00"] * 2)).tranche_time.values))
        == 2
    )
    with pytest.raises(chp.InputError, match="twice"):
        read(**tables, tranches=rows.format(*[""] * 4))
