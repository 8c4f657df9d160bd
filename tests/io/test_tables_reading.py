"""Tables as people save them."""

import re
import zipfile
from datetime import datetime, time, timedelta
from io import StringIO

import numpy as np
import openpyxl
import pandas as pd
import pytest

import chp
from chp.case import limits
from chp.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error::chp.errors.InputWarning")

GENERATORS = "generator,zone,power_max,marginal_cost,must_run\nLiège,NO,1200.5,-2.5,true\n007,NA,80,0,false\n"
DEMAND = "time,NO,NA\n2024-01-13 23:00,1100.5,20\n2024-01-14 00:00,900,30\n"
BRUSSELS = "setting,value\ntimezone,Europe/Brussels\n"


@pytest.fixture
def read(tmp_path):
    def reading(options=None, **tables):
        for name, content in ({"generators": GENERATORS, "demand": DEMAND} | tables).items():
            (tmp_path / f"{name}.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return chp.read(tmp_path, **options or {})

    return reading


def assert_clean(case):
    assert case["generator"].values.tolist() == ["Liège", "007"]
    assert case["generator_zone"].values.tolist() == case["zone"].values.tolist() == ["NO", "NA"]
    assert case["power_max"].values.tolist() == [1200.5, 80]
    assert case["marginal_cost"].values.tolist() == [-2.5, 0]
    assert case["must_run"].values.tolist() == [True, False]
    assert case["demand"].values.tolist() == [[1100.5, 900], [20, 30]]
    assert list(case.indexes["time"]) == [pd.Timestamp("2024-01-13 23:00"), pd.Timestamp("2024-01-14")]


def continental(table):
    return table.replace(",", ";").replace(".5", ",5")


def dated(first, second):
    return f"time;NO;NA\n{first};1100,5;20\n{second};900;30\n"


@pytest.mark.parametrize(
    "save",
    [
        str,
        continental,
        lambda table: table.encode("utf-8-sig"),
        lambda table: table.replace(",", "\t").encode("utf-16"),
        lambda table: table.replace("\n", "\r"),
        lambda table: table.replace(",", " , "),
        lambda table: "sep=;\r\n" + continental(table),
        lambda table: "Our market, winter\n\n" + continental(table) + ";;\n\n",
        lambda table: "Time,,\n" + table.replace("\n", ",,\n\n"),
        lambda table: re.sub(r"(?m)^(?=.)", ",", table),
        lambda table: re.sub(r"1(\d00),5", r"1.\1,5", continental(table)),
        lambda table: re.sub(r"1(\d00),5", r"1 \1,5", continental(table)),
        lambda table: re.sub(r"1(\d00)\.5", r'"1,\1.5"', table),
        lambda table: table.replace("power_max", "Power Max (MW)").replace("_cost", "Cost [€/MWh]"),
        lambda table: table.replace("power_max", "power_max_mw").replace("time,NO", "time,NO MW"),
        lambda table: table.replace("generator,", "NAME,").replace("time,NO,NA", "Timestamp,no,NA [MW]"),
        lambda table: table.replace("true", "Yes").replace("false", "").replace("-2", "\u22122"),
    ],
)
def test_forms_of_saving(read, save):
    assert_clean(read(generators=save(GENERATORS), demand=save(DEMAND)))


@pytest.mark.parametrize(
    "demand",
    [
        dated("13/01/2024 23:00", "14/01/2024 00:00"),
        dated("1/13/2024 11:00 PM", "1/14/2024 12:00 AM"),
        dated("13.01.2024 23:00:00", "14.01.2024"),
        dated("Jan 13, 2024 23:00", "Sunday 14 January 2024 0:00"),
        dated("2024-01-13T23:00:00.000", "202401140000"),
        "Date;Time of day;NO;NA\nJan 13, 2024;11:00 PM;1100.5;20\nJan 14, 2024;12:00 AM;900;30\n",
        ",NO,NA\n2024-01-14 00:00,900,30\n2024-01-13 23:00,1100.5,20\n",
        "zone,2024-01-13 23:00,2024-01-14 00:00\nNO,1100.5,900\nNA,20,30\n",
        pd.read_csv(StringIO(DEMAND)).melt("time", var_name="zone").to_csv(),
    ],
)
def test_forms_of_series(read, demand):
    assert_clean(read(demand=demand))


def test_the_smallest_case(read):
    case = read(generators="name,power_max\nA,10\n", demand="hour,demand\n2,7\n1,5\n")
    assert case["demand"].to_series().to_dict() == {("system", 1): 5, ("system", 2): 7}


def test_a_code_page_leaves_utf8_files_alone(read):
    tables = {"generators": GENERATORS.encode("cp1252"), "power_min": "generator,value\nLie\u0300ge,5\n"}
    with pytest.warns(InputWarning, match=r"generators\.csv: line 2 is not UTF-8.*--encoding"):
        assert_clean(read(**tables))
    case = read({"encoding": "cp1252"}, **tables)
    assert_clean(case)
    assert case["power_min"].values.tolist() == [5, 0]


@pytest.mark.parametrize(("decimal", "value"), [(",", 1100), (".", 1.1)])
def test_an_ambiguous_decimal_mark_must_be_given(read, decimal, value):
    demand = "time;NO;NA\n1;1.100;20\n"
    with pytest.raises(chp.InputError, match=r"--decimal.*demand\.csv, row 2, column B"):
        read(demand=demand)
    case = read({"decimal": decimal}, demand=demand)
    assert (case["demand"].values[0, 0], case["power_max"].values[0]) == (value, 1200.5)


@pytest.mark.parametrize(("order", "day"), [("dmy", "2024-02-01"), ("mdy", "2024-01-02")])
def test_an_ambiguous_date_order_must_be_given(read, order, day):
    demand = dated("01/02/2024 00:00", "01/02/2024 01:00")
    with pytest.raises(chp.InputError, match=r"--date-order.*row 2, column A"):
        read(demand=demand)
    assert read({"date_order": order}, demand=demand).indexes["time"][0] == pd.Timestamp(day)


def test_midnight_shows_which_number_is_the_day(read):
    case = read(demand=dated("01/02/2024 23:00", "02/02/2024 00:00"))
    assert case.indexes["time"][0] == pd.Timestamp("2024-02-01 23:00")


@pytest.mark.parametrize("step", [1, -1])
def test_the_repeated_hour_is_read_in_order(read, step):
    rows = [f"2024-10-27 0{hour}:00,{z},{at}\n" for at, hour in enumerate("1223") for z in ("NO", "NA")]
    case = read(demand="time,zone,value\n" + "".join(rows[::step]), settings=BRUSSELS)
    assert case["demand"].values.tolist() == [[0, 1, 2, 3]] * 2
    assert case.indexes["time"][0] == pd.Timestamp("2024-10-26 23:00")


def test_a_header_may_say_utc(read):
    assert_clean(read(demand=DEMAND.replace("time", "Datetime (UTC)"), settings=BRUSSELS))


def test_a_requirement_covers_only_the_zones_listed(read):
    case = read(
        requirements="requirement,quantity\nnorth,5\nall,6\n",
        requirement_zones="requirement,zone,value\nnorth,NO,yes\n",
    )
    assert case["requirement_zones"].values.tolist() == [[True, False], [True, True]]


def test_a_series_may_cover_some_members_and_a_price_may_be_absent(read):
    case = read(
        availability="time,007\n2024-01-13 23:00,50%\n2024-01-14 00:00,0\n",
        observed_price="time,NA\n2024-01-13 23:00,-\n2024-01-14 00:00,41\n",
    )
    assert case["availability"].values.tolist() == [[1, 1], [0.5, 0]]
    np.testing.assert_array_equal(case["observed_price"], [[np.nan, np.nan], [np.nan, 41]])


FIRST = "2024-01-13 23:00"
FAULTS = [
    ("generators", GENERATORS.replace("l_cost", "l_cst"), r"did you mean 'marginal_cost'.*row 1, column D"),
    ("generators", GENERATORS.replace("_max", "_max [GW]"), r"is in MW, not GW.*column C"),
    ("generators", GENERATORS.replace("must_run", "Power Max"), "more than one column"),
    ("generators", GENERATORS.replace("must_run", "zone"), "header appears more than once"),
    ("generators", GENERATORS.replace("80", ""), r"power_max of generator '007'.*\(MW\).*row 3, column C"),
    ("generators", GENERATORS.replace("NA", ""), r"needs a zone.*row 3, column B"),
    ("generators", GENERATORS.replace("80", "80,5"), r"runs past.*row 3"),
    ("generators", GENERATORS.replace("80,0,", "80,"), r"4 of the header's 5.*row 3"),
    ("generators", GENERATORS.replace("80", '"80,5"'), "the decimal mark of this table is '.'"),
    ("generators", GENERATORS.replace("007", '"007'), "row 3 is not valid CSV"),
    ("generators", GENERATORS.replace("007", "Liège"), r"in row 2 too.*row 3"),
    ("demand", DEMAND.replace("900", ""), r"zone 'NO'.*is blank.*\(MW\).*row 3, column B"),
    ("demand", DEMAND.replace("NA", "NA (GW)"), "is in MW, not GW"),
    ("demand", "time,demand_GW\n1,1\n", "is in MW, not GW"),
    ("demand", DEMAND.replace("14 00", "13 23"), "same time as row 2"),
    ("demand", DEMAND + "2024-01-14 24:00,1,1\n", "label each step with its start"),
    ("demand", DEMAND + "2024-01-14 02:00,1,1\n", r"comes 2 h after.*demand\.csv, row 4"),
    ("demand", DEMAND.split("\n", 1)[1], "needs a header"),
    ("demand", "time,NO,NA\n0,1,1\n15,1,1\n", "step 15 follows step 0"),
    ("demand", "time,NO,NA\n00:00,1,1\n00:15,1,1\n", "not a date and time"),
    ("demand", "time,NO,NA\n45304,1,1\n45305,1,1\n", "lost its format"),
    ("availability", f"time,007\n{FIRST},1\n", r"2024-01-14 00:00.*has no value"),
    ("availability", f"time,007\n{FIRST}+01:00,1\n", "add the setting timezone"),
    ("availability", "time,007\n2025-01-01,1\n", "not one of the case's 2 steps"),
    ("availability", "generator,value\n07,1\n", r"did you mean '007'.*row 2, column A"),
    ("availability", "generator,power_min\n007,1\n", "'power_min' is not a date"),
    ("power_max", "generator,value\n007,1\n", r"given in generators\.csv too"),
    ("availabilty", "generator,value\n007,1\n", "did you mean 'availability'"),
    ("inflow", "time,lake\n", "did you mean 'storage_inflow'"),
    ("Demand", DEMAND, "are the same table"),
    ("zones", "zone\nNO\nNA\nSE\n", r"demand of zone 'SE'.*zones\.csv, row 4.*not in demand\.csv"),
    ("curve_power", "generator,1,2\n007,0,80\n", r"curve_cost of generator '007', point 1: is missing"),
    ("settings", "setting,value\nchp_format,99\nnovelty,1\n", r"^[^\n]*format version 99 is newer"),
    ("settings", "setting,value\nprice_cup,2\n", r"did you mean 'price_cap'.*row 2"),
    ("settings", "setting,value\nprice_cap,-2\n", r"above 0.*settings\.csv, row 2"),
    ("settings", "setting,value\ntimezone,Brussels\n", r"not a time zone.*row 2"),
    ("settings", "timezone,Europe/Brussels\n", "the header must be"),
]


@pytest.mark.parametrize(("name", "content", "message"), FAULTS, ids=[fault[2] for fault in FAULTS])
def test_faults_are_named(read, name, content, message):
    with pytest.raises(chp.InputError, match=message):
        read(**{name: content})


@pytest.mark.parametrize(("day", "message"), [("03-31", "does not exist"), ("10-27", "comes twice")])
def test_missing_and_ambiguous_local_times_are_refused(read, day, message):
    with pytest.raises(chp.InputError, match=message):
        read(demand=dated(f"2024-{day} 01:00", f"2024-{day} 02:00"), settings=BRUSSELS)


def test_all_problems_come_at_once_and_once_each(read):
    with pytest.raises(chp.InputError) as caught:
        read(
            generators=GENERATORS.replace("80", "lots").replace("NO", "N0").replace("true", "maybe"),
            demand=DEMAND.replace(",30", ","),
            availability=f"generator,time,value\n007,2024-01-14,1\n\n007,{FIRST},1.5\n",
        )
    places = sorted((problem.variable, problem.text.rpartition(" (")[2]) for problem in caught.value.problems)
    assert places == [
        ("availability", "availability.csv, row 4, column C 'value')"),
        ("demand", "demand.csv, row 3, column C 'NA')"),
        ("generator_zone", "generators.csv, row 2, column B 'zone')"),
        ("must_run", "generators.csv, row 2, column E 'must_run')"),
        ("power_max", "generators.csv, row 3, column C 'power_max')"),
    ]


def test_a_few_rows_cannot_claim_a_huge_array(read):
    generators = "generator,zone,power_max\n" + "".join(f"g{at},NO,1\n" for at in range(1000))
    with pytest.raises(chp.InputError, match="the limit is 250,000,000"):
        read(generators=generators, curve_power="generator,point,value\ng0,999999,1\n")


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    generators, demand = book.create_sheet("Generators"), book.create_sheet("Demand")
    for row in (["Our plants"], [], GENERATORS.split()[0].split(","), ["Liège", "NO", 1200.5, "-2,5", True]):
        generators.append(row)
    generators.append(["007", "NA", 80, 0, "no"])
    generators.merge_cells("A1:C1")
    demand.append(["Date", "Time", "NO", "NA"])
    demand.append([datetime(2024, 1, 13), time(23), 1100.5, 20])
    demand.append([datetime(2024, 1, 14) - timedelta(milliseconds=3), time(0), 900, 30])
    return book


def saved(book, folder, old=b"", new=b""):
    """Save the workbook, and edit the XML of its generators to hold what openpyxl does not write."""
    book.save(folder / "plain.xlsx")
    with zipfile.ZipFile(folder / "plain.xlsx") as plain, zipfile.ZipFile(folder / "x.xlsx", "w", 8) as out:
        for name in plain.namelist():
            content = plain.read(name)
            if name.endswith("sheet2.xml"):
                assert old in content
                content = content.replace(old, new)
            out.writestr(name, content)
    return folder / "x.xlsx"


@pytest.mark.parametrize(
    "edit",
    [(), (b"<v>80</v>", b"<f>8*10</f><v>80</v>"), (b'"A1:E5"', b'"A1:XFD1048576"'), (b'"A1:E5"', b'"A1"')],
)
def test_a_workbook_made_by_hand(book, tmp_path, edit):
    assert_clean(chp.read(saved(book, tmp_path, *edit)))


@pytest.mark.parametrize(
    ("value", "message"), [("=1+1", "no saved value"), ("#REF!", "error #REF!"), ("x", "must be a number")]
)
def test_a_cell_without_a_number_is_not_a_blank(book, tmp_path, value, message):
    book["Generators"]["D5"] = value
    with pytest.raises(chp.InputError, match=f"{message}.*sheet 'Generators', row 5, column D"):
        chp.read(saved(book, tmp_path))


def test_merged_cells_are_not_blanks(book, tmp_path):
    book["Generators"].merge_cells("D4:D5")
    with pytest.raises(chp.InputError, match=r"merged.*D4:D5"):
        chp.read(saved(book, tmp_path))


def test_a_misspelt_sheet(book, tmp_path):
    book.create_sheet("Storages")
    with pytest.raises(chp.InputError, match=r"sheet 'Storages'.*did you mean 'storage'"):
        chp.read(saved(book, tmp_path))


def test_limits_of_a_workbook(book, tmp_path, monkeypatch):
    with pytest.raises(chp.InputError, match="past the limit"):
        chp.read(saved(book, tmp_path, b'<row r="5"', b'<row r="99999999999"'))
    monkeypatch.setattr(limits, "TEXT_BYTES", 10**6)
    with pytest.raises(chp.InputError, match="unpacked, it is larger"):
        chp.read(saved(book, tmp_path, b"<sheetData>", b"<sheetData>" + b" " * 10**6))
