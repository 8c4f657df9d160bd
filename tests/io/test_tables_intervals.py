"""Rows that state their end or their length, in every table."""

from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import chp
from chp.errors import InputWarning

pytestmark = pytest.mark.filterwarnings(
    "error::chp.errors.InputWarning", "ignore:.*the case has no generators"
)

DAY, SPRING, AUTUMN = "2026-02-17", "2026-03-29", "2026-10-25"
VIENNA = ["setting,value", "timezone,Europe/Vienna"]
MIDNIGHT = datetime(2026, 2, 17)
LAKE = ["name,capacity,discharge_max,initial_level", "lake,90,10,30"]


@pytest.fixture
def read(tmp_path):
    def reading(**tables):
        for old in tmp_path.glob("*.csv"):
            old.unlink()
        for name, rows in tables.items():
            (tmp_path / f"{name}.csv").write_text("\n".join(rows) + "\n", "utf-8")
        return chp.read(tmp_path)

    return reading


def at(minutes):
    return MIDNIGHT + timedelta(minutes=minutes)


def quarters(count=8):
    return ["time,demand", *(f"{at(15 * step)},{step}" for step in range(count))]


def minutes_of(start, end):
    return (end - start) // timedelta(minutes=1)


def quarter_name(start, end):
    hour = f"H{start.hour + 1}"
    return hour if minutes_of(start, end) == 60 else f"{hour}Q{start.minute // 15 + 1}"


def prices(case):
    return np.nan_to_num(case["observed_price"].values[0], nan=-1).tolist()


FORMS = [
    ("MTU", lambda a, b: f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}"),
    ("time", lambda a, b: f"{a:%F %H:%M}-{b:%H:%M}"),
    ("time", lambda a, b: f"{a:%F %H:%M} to {b:%H:%M}"),
    ("time", lambda a, b: f"{a:%FT%H:%M}/{b:%FT%H:%M}"),
    ("time", lambda a, b: f"{a:%FT%H:%M}/PT{minutes_of(a, b)}M"),
    ("time", lambda a, b: f'"[{a}, {b})"'),
    ("start,end", lambda a, b: f"{a},{b}"),
    ("DeliveryEnd,DeliveryStart", lambda a, b: f"{b},{a}"),
    ("valid_from,valid_to", lambda a, b: f"{a},{b - timedelta(seconds=1)}"),
    ("time,until", lambda a, b: f"{a},{b:%H:%M}"),
    ("date,from,to", lambda a, b: f"{a:%F},{a:%H:%M},{b - timedelta(minutes=1):%H:%M}"),
    ("start date,start time,end date,end time", lambda a, b: f"{a:%F},{a:%H:%M},{b:%F},{b:%H:%M}"),
    ("date,start_hour,start_minute,end_hour,end_minute", lambda a, b: f"{a:%F,%H,%M},{b:%H,%M}"),
    ("date,time", lambda a, b: f"{a:%F},{a:%H:%M}-{b:%H:%M}"),
    ("time,duration (min)", lambda a, b: f"{a},{minutes_of(a, b)}"),
    ("time,length_h", lambda a, b: f"{a},{minutes_of(a, b) / 60}"),
    ("time,duration", lambda a, b: f"{a},{pd.Timedelta(b - a)}"),
    ("time,ResolutionCode", lambda a, b: f"{a},PT{minutes_of(a, b)}M"),
    ("time,MTU", lambda a, b: f"{a},{minutes_of(a, b)} min"),
    ("interval_end,duration", lambda a, b: f"{b},{minutes_of(a, b)}min"),
    ("date,period,resolution", lambda a, b: f"{a:%F},{(b - MIDNIGHT) // (b - a)},{minutes_of(a, b)}"),
    ("date,period", lambda a, b: f"{a:%F},{quarter_name(a, b)}"),
    ("date,hour,quarter", lambda a, b: f"{a:%F},{a.hour + 1},{quarter_name(a, b)[3:]}"),
]


@pytest.mark.parametrize(("header", "label"), FORMS)
def test_every_way_to_state_an_end(read, header, label):
    hour, late = label(at(0), at(60)), [label(at(start), at(start + 15)) for start in (60, 75, 90, 105)]
    case = read(
        demand=[f"{header},demand", f"{hour},7", *(f"{time},{step}" for step, time in enumerate(late))],
        observed_price=[f"{header},zone,value", f"{late[1]},system,5", f"{hour},system,31"],
        tranches=[f"side,{header},quantity,price", f"buy,{late[0]},3,90", f"sell,{hour},8,12"],
    )
    assert list(case.indexes["time"]) == [at(15 * step) for step in range(8)]
    assert (case.step_hours, case.demand.values.tolist()) == (0.25, [[7, 7, 7, 7, 0, 1, 2, 3]])
    assert prices(case) == [31, 31, 31, 31, -1, 5, -1, -1]
    assert list(case.tranche_time.to_index()) == [at(start) for start in (60, 0, 15, 30, 45)]
    assert case.tranche_order.values.tolist() == ["", *["tranche 2"] * 4]
    assert (case.order_kind.item(), case.order_min_ratio.item()) == ("block", 0)


@pytest.mark.parametrize(
    "table",
    [
        ["date,hour,value", f"{DAY},0,20", f"{DAY},1,45"],
        ["hour_ending,value", f"{DAY} 01:00,20", f"{DAY} 02:00,45"],
        ["date,00-01,01-02", f"{DAY},20,45"],
        ["date,H1,H2Q1-H2Q4", f"{DAY},20,45"],
        [f"zone,{at(0)} - {at(60)},{at(60)} - {at(120)}", "system,20,45"],
        ["date,from,to,value", f"{DAY},0,1,20", f"{DAY},1,5,45"],
    ],
)
def test_hours_among_quarter_hours(read, table):
    assert prices(read(demand=quarters(), observed_price=table)) == [20] * 4 + [45] * 4


def test_a_date_alone_is_the_whole_day(read):
    assert prices(read(demand=quarters(), observed_price=["date,value", f"{DAY},33"])) == [33] * 8


def test_hourly_times_without_ends_among_quarter_hours_get_a_warning(read):
    with pytest.warns(InputWarning, match=r"1 h apart.*one step of 15 min.*observed_price\.csv"):
        case = read(demand=quarters(), observed_price=["time,value", f"{at(0)},20", f"{at(60)},45"])
    assert prices(case) == [20, -1, -1, -1, 45, -1, -1, -1]


def test_a_finer_table_shortens_the_steps_of_the_hourly_tables(read):
    case = read(
        demand=["time,demand", f"{at(0)},10", f"{at(60)},20"],
        observed_price=["time,value", f"{at(60)},45"],
        tranches=["side,start,end,quantity,price", f"sell,{at(30)},{at(60)},5,1"],
    )
    assert (case.demand.values.tolist(), prices(case)) == ([[10, 10, 20, 20]], [-1, -1, 45, 45])


def test_a_wide_table_may_mix_hourly_and_shorter_columns(read):
    rows = ["date,time,A,B", f"{DAY},00:00-01:00,9,", f"{DAY},00:00-00:30,,1", f"{DAY},00:30-01:00,,2"]
    assert read(demand=rows, zones=["zone", "A", "B"]).demand.values.tolist() == [[9, 9], [1, 2]]


def test_hourly_ptdfs_hold_in_every_quarter(read):
    case = read(
        demand=quarters(4),
        zones=["zone,region", "system,core"],
        branches=["branch", "tie"],
        branch_ptdf=["start,end,branch,system", f"{at(0)},{at(60)},tie,0.3"],
    )
    assert case.branch_ptdf.values.ravel().tolist() == [0.3] * 4


def test_levels_hold_at_the_end_and_weights_are_shared(read):
    def hourly(header, first, second):
        return [f"date,time,{header}", f"{DAY},00-01,{first}", f"{DAY},01-02,{second}"]

    case = read(
        demand=quarters(),
        storage=LAKE,
        storage_target=hourly("lake", 50, ""),
        storage_level_min=hourly("lake", 40, 20),
        storage_inflow=hourly("lake", 24, 0),
        weight=hourly("value", 1, 12),
    )
    np.testing.assert_array_equal(case.storage_target[0], [np.nan] * 3 + [50] + [np.nan] * 4)
    assert case.storage_level_min.values[0].tolist() == [30, 30, 30, 40, 20, 20, 20, 20]
    assert case.storage_inflow.values[0].tolist() == [24] * 4 + [0] * 4
    assert case.weight.values.tolist() == [0.25] * 4 + [3] * 4


def test_weighted_steps_stay_uneven(read):
    def rows(first, second):
        return ["start,end,value", f"{at(0)},{at(60)},{first}", f"{at(60)},{at(240)},{second}"]

    case = read(demand=rows(5, 6), weight=rows(1, 3))
    assert (case.demand.values.tolist(), case.weight.values.tolist()) == ([[5, 6]], [1, 3])


@pytest.mark.parametrize(
    ("header", "hours", "block"),
    [
        ("date,time", [f"{DAY},{hour:02}-{hour + 1:02}" for hour in range(6, 9)], f"{DAY},06-09"),
        ("time,end", [f"{at(60 * hour)}," for hour in range(6, 9)], f"{at(360)},{at(540)}"),
        ("date,start_hour,end_hour", [f"{DAY},{hour}," for hour in range(6, 9)], f"{DAY},6,9"),
        ("first_period,last_period", ["6,", "7,", "8,"], "6,8"),
        ("start,end", ["6,6", "7,7", "8,8"], "6,8"),
        ("start,end", ["6,7", "7,8", "8,9"], "6,9"),
        ("hour,duration (h)", ["6,1", "7,1", "8,1"], "6,3"),
        ("time", ["H6", "H7", "H8"], "H6-H8"),
        ("period", ["6", "7", "8"], "6-8"),
        ("date,product", [f"{DAY},{hour:02}:00-{hour + 1:02}:00" for hour in range(6, 9)], f"{DAY},06-09"),
    ],
)
def test_a_block_trades_until_its_end(read, header, hours, block):
    rows = [f"side,{header},quantity,price,order", f"sell,{block},10,30,morning"]
    case = read(
        tranches=rows + [f"buy,{hour},10,50," for hour in hours], orders=["order,kind", "morning,block"]
    )
    assert case.order.values.tolist() == ["morning"]
    assert chp.commit(case).cost == pytest.approx(-3 * 10 * 20)


@pytest.mark.parametrize(
    ("header", "times"), [("date,time", ["06-07", "08-09"]), ("date,hour_beginning", ["6", "8"])]
)
def test_a_book_has_empty_steps_between_its_products(read, header, times):
    case = read(tranches=[f"side,{header},quantity,price", *(f"buy,{DAY},{time},1,9" for time in times)])
    assert (case.step_hours, list(case.indexes["time"])) == (1, [at(360), at(420), at(480)])


@pytest.mark.parametrize("name", ["book.nc", "book/", "book.xlsx"])
def test_a_longer_free_tranche_has_one_share_and_survives_a_round_trip(read, tmp_path, name):
    case = read(
        tranches=[
            "name,side,time,quantity,price,order",
            "base,sell,H1,30,10,",
            "base (2),sell,H1Q1,1,99,tranche base",
            *(f"bid {step},buy,H1Q{step},{5 if step == 3 else 30},60," for step in (1, 2, 3, 4)),
        ],
        orders=["order,kind,x_owner", "tranche base,block,Ada"],
    )
    assert case.order.values.tolist() == ["tranche base", "tranche base #2"]
    assert case.x_owner.values.tolist() == ["Ada", ""]
    assert chp.commit(case).cost == pytest.approx(-5 * 50)
    chp.write(case, f"{tmp_path}/_{name}")
    xr.testing.assert_identical(chp.read(tmp_path / f"_{name}"), case)


def test_a_complex_order_holds_a_longer_tranche_only_whole(read):
    rows = ["side,time,quantity,price,order,min_ratio", "buy,H1Q1,5,60,,0", "sell,H1,5,20,gas,{}"]
    orders = ["order,kind", "gas,complex"]
    assert read(tranches=[row.format(1) for row in rows], orders=orders).sizes["tranche"] == 5
    with pytest.raises(chp.InputError, match=r"lasts 4 steps.*complex order.*tranches\.csv, row 3"):
        read(tranches=[row.format(0.5) for row in rows], orders=orders)


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("time", [f"H{hour}Q{quarter}" for hour in (1, 2) for quarter in (1, 2, 3, 4)]),
        ("period", [f"Q{quarter}" for quarter in range(1, 9)]),
        ("hour,quarter", [f"{hour},{quarter}" for hour in (1, 2) for quarter in (1, 2, 3, 4)]),
    ],
)
def test_named_quarter_hours(read, header, labels):
    case = read(
        demand=[f"{header},demand", *(f"{x},1" for x in labels)], observed_price=["time,value", "H2,8"]
    )
    assert (case.step_hours, prices(case)) == (0.25, [-1] * 4 + [8] * 4)


def test_four_quarters_may_be_those_of_a_year(read):
    demand = ["time,demand", *(f"Q{quarter},1" for quarter in (1, 2, 3, 4))]
    assert read(demand=demand, settings=["setting,value", "weight,2190"]).step_hours == 1
    with pytest.warns(InputWarning, match="read as quarter-hours"):
        assert read(demand=demand).step_hours == 0.25


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize(
    "label",
    [
        lambda a, b: f"{a:%F %H:%M} - {b:%F %H:%M}",
        lambda a, b: f"{a:%F %H:%M} - {b:%H:%M}",
        lambda a, b: f"{a:%F %H:%M} - {a.tz_localize(None) + (b - a):%H:%M}",
        lambda a, b: f"{a.isoformat()}/{b.isoformat()}",
    ],
)
def test_intervals_when_the_clocks_change(read, day, label):
    def rows(minutes):
        edges = pd.date_range(day, periods=300 // minutes + 1, freq=f"{minutes}min", tz="Europe/Vienna")
        return ["time,value", *(f"{label(edges[n], edges[n + 1])},{n}" for n in range(len(edges) - 1))]

    block = ["side,date,time,quantity,price", f"sell,{day},00-04,1,1"]
    case = read(demand=rows(15), observed_price=rows(60), tranches=block, settings=VIENNA)
    assert (case.demand.values.tolist(), prices(case)) == ([list(range(20))], np.arange(5).repeat(4).tolist())
    assert case.sizes["tranche"] == (12 if day == SPRING else 20)


def test_a_tranche_with_its_offset_may_stand_in_one_of_the_repeated_hours(read):
    rows = ["side,start,end,quantity,price", f"buy,{AUTUMN} 01:00+02:00,{AUTUMN} 03:00+01:00,1,9"]
    case = read(tranches=[*rows, f"sell,{AUTUMN} 02:00+01:00,{AUTUMN} 03:00+01:00,1,1"], settings=VIENNA)
    assert (case.sizes["time"], case.tranche_time[1]) == (3, np.datetime64(f"{AUTUMN}T01:00"))


@pytest.mark.parametrize("offset", ["-05:00", "-01:00"])
def test_offsets_behind_utc_are_not_ends(read, offset):
    case = read(demand=["time,demand", *(f"{DAY} 0{hour}:00{offset},1" for hour in (4, 5, 6))])
    assert (case.timezone, case.sizes["time"]) == (f"UTC{offset}", 3)


@pytest.mark.parametrize("ends", [("17", "18"), ("18", "19")])
def test_an_end_date_may_be_inclusive_or_exclusive(read, ends):
    rows = ["start_date,end_date,demand", f"{DAY},2026-02-{ends[0]},1", f"2026-02-18,2026-02-{ends[1]},2"]
    assert (read(demand=rows).step_hours, read(demand=rows).sizes["time"]) == (24, 2)


def test_an_odd_interval_that_shortens_all_steps_gets_a_warning(read):
    with pytest.warns(InputWarning, match=r"cut to 5 min.*observed_price\.csv, row 2"):
        read(demand=quarters(), observed_price=["start,end,value", f"{at(10)},{at(60)},1"])


def test_intervals_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "demand"
    for row in (["start", "end", "demand"], [at(0), at(30), 1], [at(30), at(60), 2]):
        book.active.append(row)
    for name, rows in {
        "observed_price": [["time", "duration", "value"], [at(0), timedelta(hours=1), 25]],
        "exogenous_supply": [["date", "from", "to", "value"], [MIDNIGHT, time(0), time(0), 4]],
        "co2_price": [["time", "value"], [f"{at(0)} - {at(60)}", 70]],
    }.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "case.xlsx")
    case = chp.read(tmp_path / "case.xlsx")
    assert (prices(case), case.exogenous_supply.values.tolist()) == ([25, 25], [[4, 4]])
    assert case.co2_price.values.tolist() == [[70, 70]]


def clock(*times, day=DAY):
    return ["date,time,value", *(f"{day},{time},1" for time in times)]


def book(header, *times):
    return [f"side,{header},quantity,price", *(f"buy,{time},1,9" for time in times)]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"demand": clock("06-07", "08-09")}, r"no row covers the interval of 1 h.*demand\.csv, row 3"),
        ({"demand": clock("06-08", "07-09")}, r"overlaps that of row 2.*\(MW\).*row 3"),
        ({"demand": ["time,value", "H1Q1,1", "H1Q3,1"]}, "no row covers the interval of 15 min"),
        (
            {"demand": clock("06:00-06:30"), "settings": ["setting,value", "step_hours,1"]},
            "30 min.*does not line up.*1 h",
        ),
        ({"demand": quarters(), "tranches": book("date,time", f"{DAY},01-03")}, r"not within.*tranches\.csv"),
        ({"demand": quarters(), "storage": LAKE, "storage_target": clock("01-03")}, "not within"),
        ({"demand": quarters(), "exogenous_supply": clock("00-01")}, r"no value \(MW\) for this step"),
        ({"demand": clock("00-01", "01-03", "03-04", day=SPRING)}, "setting timezone"),
        ({"tranches": book("date,time", f"{AUTUMN},02:45-02:00")}, "setting timezone"),
        (
            {
                "tranches": book("time", f"{AUTUMN} 02:00 - 02:15", f"{AUTUMN} 02:00 - 03:00"),
                "settings": VIENNA,
            },
            "twice",
        ),
        ({"tranches": book("start,end", f"{at(60)},{at(0)}")}, "does not end after it starts"),
        ({"tranches": book("start,end,duration", f"{at(0)},{at(60)},2 h")}, "lasts 1 h.*length as 2 h"),
        ({"tranches": book("time,duration", f"{at(0)},4")}, r"'4' is not a length.*column C 'duration'"),
        ({"zones": ["zone,demand", "A,1"], "co2_price": clock("25:00")}, "not a date and time"),
        ({"tranches": book("start,end", "3,6")}, "before or after the step"),
        ({"tranches": book("date,time", f"{DAY},06-09", f"{DAY},7")}, "not a date and time"),
        ({"tranches": book("time,duration", "night,8 h")}, "steps with names"),
        ({"tranches": book("time,duration", f"{DAY},1 s", "2036-02-17,1 s")}, "the limit is 1,000,000"),
        ({"tranches": book("start (UTC),end (Europe/Vienna)", f"{at(0)},{at(90)}")}, "one time zone"),
    ],
)
def test_what_does_not_fit_is_refused(read, tables, message):
    with pytest.raises(chp.InputError, match=message):
        read(**tables)
