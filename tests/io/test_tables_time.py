"""Layouts of time. Each table's values are its step numbers, so a misplaced step shows."""

from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

import chp
from chp.errors import InputWarning

pytestmark = pytest.mark.filterwarnings(
    "error::chp.errors.InputWarning", "ignore:.*the case has no generators"
)

UNITS = "name,zone,power_max\nccgt,NO,500\n"
OSLO, CHICAGO = "Europe/Oslo", "America/Chicago"
SPRING, AUTUMN = "2025-03-30", "2025-10-26"


@pytest.fixture
def read(tmp_path):
    def reading(demand, timezone="", step_hours="", **tables):
        settings = f"setting,value\ntimezone,{timezone}\nstep_hours,{step_hours}\n"
        for name, content in ({"generators": UNITS, "demand": demand, "settings": settings} | tables).items():
            (tmp_path / f"{name}.csv").write_text(content, "utf-8")
        return chp.read(tmp_path)

    return reading


def table(header, labels, scale=1):
    return header + "\n" + "".join(f"{label},{at * scale}\n" for at, label in enumerate(labels))


def assert_steps(case, first, count, minutes=60, timezone=None):
    steps = pd.date_range(first, periods=count, freq=f"{minutes}min", tz=timezone)
    assert list(case.indexes["time"]) == list(steps.tz_convert(None) if timezone else steps)
    assert case["demand"].values.tolist() == [list(range(count))]
    assert float(case["step_hours"]) == pytest.approx(minutes / 60)


def ordinal(start, minutes):
    return (start.hour * 60 + start.minute) // minutes + 1


def end_of(start, minutes):
    hours, rest = divmod(ordinal(start, minutes) * minutes, 60)
    return f"{hours:02}:{rest:02}"


def later(start, minutes):
    return start + timedelta(minutes=minutes)


HOURLY = [
    ("date,hour", lambda t, m: f"{t:%F},{t.hour}"),
    ("jour,heure", lambda t, m: f"{t:%F},{t.hour}"),
    ("date,hour", lambda t, m: f"{t:%F},{t.hour + 1}"),
    ("Hour,Day", lambda t, m: f"{t.hour + 1}.0,{t:%d/%m/%Y}"),
    ("Date,Hour Ending", lambda t, m: f"{t:%m/%d/%Y},{t.hour + 1}"),
    ("OPR_DT,HE", lambda t, m: f"{t:%Y%m%d},{t.hour + 1}"),
    ("date,time", lambda t, m: f"{t:%F},HE{t.hour + 1:02}"),
    ("Datum,Stunde", lambda t, m: f"{t:%d.%m.%y},{t.hour:02} - {t.hour + 1:02}"),
    ("year,month,day,hour", lambda t, m: f"{t.year},{t:%b},{t.day},{t.hour}"),
    ("date,hour", lambda t, m: f"{t:%F},{t:%I %p}"),
]
ANY_LENGTH = [
    ("Year,Month,Day,Period", lambda t, m: f"{t.year},{t.month},{t.day},{ordinal(t, m)}"),
    ("Settlement Date,Settlement Period", lambda t, m: f"{t:%d/%m/%Y},{ordinal(t, m)}"),
    ("date,interval", lambda t, m: f"{t:%F},{ordinal(t, m) - 1}"),
    ("year,month,day,hour,minute", lambda t, m: f"{t.year},{t.month},{t.day},{t.hour},{t.minute}"),
    ("date,hour,interval", lambda t, m: f"{t:%F},{t.hour + 1},{t.minute // m + 1}"),
    ("date,time", lambda t, m: f"{t:%F},{end_of(t, m)}"),
    ("date,time", lambda t, m: f"{t:%Y%m%d},{t:%H%M}"),
    ("date,time", lambda t, m: f"{t:%F},{t:%H:%M}-{later(t, m):%H:%M}"),
    ("date,from,to", lambda t, m: f"{t:%F},{t:%H:%M},{later(t, m):%H:%M}"),
    ("date,Interval Ending", lambda t, m: f"{t:%F},{later(t, m):%H:%M}"),
    ("time", lambda t, m: f"{t:%F} {end_of(t, m)}"),
    ("HourEnding", lambda t, m: f"{later(t, m):%m/%d/%Y %H:%M}"),
    ("time (end)", lambda t, m: f"{later(t, m)}"),
    ("interval_end,interval_start", lambda t, m: f"{later(t, m)},{t}"),
    ("MTU", lambda t, m: f"{t:%d.%m.%Y %H:%M} - {later(t, m):%d.%m.%Y %H:%M}"),
    ("time", lambda t, m: f"{t:%F %H:%M}-{later(t, m):%H:%M}"),
    ("time", lambda t, m: f"{t:%FT%H:%M}/{later(t, m):%FT%H:%M}"),
]


@pytest.mark.parametrize(
    ("header", "label", "minutes"),
    [(*layout, 60) for layout in HOURLY + ANY_LENGTH] + [(*layout, 15) for layout in ANY_LENGTH],
)
def test_two_days_in_a_wide_and_a_long_table(read, header, label, minutes):
    labels = [
        label(t, minutes) for t in pd.date_range("2025-02-03", "2025-02-04 23:59", freq=f"{minutes}min")
    ]
    case = read(
        table(f"{header},NO", labels), power_min=table(f"{header},unit,MW", [f"{x},ccgt" for x in labels], 2)
    )
    assert_steps(case, "2025-02-03", len(labels), minutes)
    assert case["power_min"].values.tolist() == (2 * case["demand"].values).tolist()


def days(day, numbers, ordinary=range(1, 25)):
    """Return the first date and the (date, period) rows of a clock-change day between two ordinary days."""
    eve, morrow = (date.fromisoformat(day) + timedelta(shift) for shift in (-1, 1))
    return eve, [
        (d, n) for d, periods in ((eve, ordinary), (day, numbers), (morrow, ordinary)) for n in periods
    ]


@pytest.mark.parametrize(
    ("timezone", "day", "numbers"),
    [
        (OSLO, SPRING, range(1, 24)),
        (OSLO, SPRING, [1, 2, *range(4, 25)]),
        (OSLO, SPRING, [1, *range(3, 25)]),
        (OSLO, AUTUMN, range(1, 26)),
        (OSLO, AUTUMN, [1, 2, 3, *range(3, 25)]),
        (OSLO, AUTUMN, [1, 2, "3A", "3B", *range(4, 25)]),
        (CHICAGO, "2025-11-02", [1, 2, "02X", *range(3, 25)]),
        (CHICAGO, "2025-11-02", [1, 2, 25, *range(3, 25)]),
        (CHICAGO, "2025-11-02", [1, *range(1, 25)]),
    ],
)
def test_numbered_hours_when_the_clocks_change(read, timezone, day, numbers):
    eve, rows = days(day, numbers)
    demand = table("date,hour,demand", [f"{d},{n}" for d, n in rows])
    assert_steps(read(demand, timezone), eve, len(rows), 60, timezone)
    with pytest.raises(chp.InputError, match="setting timezone"):
        read(demand)


@pytest.mark.parametrize(("day", "count"), [(SPRING, 46), (AUTUMN, 50)])
def test_half_hours_are_counted_from_midnight(read, day, count):
    eve, rows = days(day, range(1, count + 1), range(1, 49))
    case = read(table("date,period,demand", [f"{d},{n}" for d, n in rows]), "Europe/London")
    assert_steps(case, eve, len(rows), 30, "Europe/London")


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("interval_end", lambda t, m: f"{later(t, m):%F %H:%M}"),
        ("interval_end", lambda t, m: f"{later(t, m)}"),
        ("date,time", lambda t, m: f"{t:%F},{end_of(t, m)}"),
        ("date,hour,minute", lambda t, m: f"{t:%F},{t.hour},{t.minute}"),
        ("MTU (CET/CEST)", lambda t, m: f"{t:%d.%m.%Y %H:%M} - {later(t, m):%d.%m.%Y %H:%M}"),
        ("MTU (CET/CEST)", lambda t, m: f"{t:%d/%m/%Y %T (%Z)} - {later(t, m):%d/%m/%Y %T (%Z)}"),
    ],
)
def test_times_when_the_clocks_change(read, day, minutes, header, label):
    steps = pd.date_range(day, periods=26 * 60 // minutes, freq=f"{minutes}min", tz=OSLO)
    demand = table(f"{header},demand", [label(t, minutes) for t in steps])
    assert_steps(read(demand, "" if "CET" in header else OSLO), day, len(steps), minutes, OSLO)


def test_a_blank_row_may_stand_for_the_hour_that_is_skipped(read):
    rows = [
        f"30.03.2025 0{hour}:00 - 30.03.2025 0{hour + 1}:00,{v}\n" for hour, v in ((1, 0), (2, ""), (3, 1))
    ]
    case = read("Time (CET/CEST),Actual Total Load [MW] - BZN|NO\n" + "".join(rows))
    assert_steps(case, f"{SPRING} 01:00", 2, 60, OSLO)
    with pytest.raises(chp.InputError, match=r"is blank.*setting timezone.*row 3"):
        read("time,demand\n" + "".join(rows))


@pytest.mark.parametrize(
    ("zone", "first"), [("EET/EEST", "09:00"), ("UTC+1", "11:00"), ("Asia/Tokyo", "03:00"), ("EST", "17:00")]
)
def test_the_zone_in_a_header_goes_before_the_setting(read, zone, first):
    case = read(table(f"time ({zone}),demand", ["2025-07-01 12:00", "2025-07-01 13:00"]), OSLO)
    assert_steps(case, f"2025-07-01 {first}", 2)
    assert case.attrs["timezone"] == OSLO


def day_rows(header, rows):
    """Each row is a date and a pattern, with x for a value and a space for a blank."""
    values = iter(range(1000))
    lines = [[day, *(str(next(values)) if mark == "x" else "" for mark in marks)] for day, marks in rows]
    return "".join(",".join(map(str, line)) + "\n" for line in [["date", *header], *lines])


@pytest.mark.parametrize(
    "header",
    [
        range(24),
        range(1, 25),
        range(1, 49),
        range(1, 97),
        [f"HE{hour}" for hour in range(1, 25)],
        [f"Hour {hour} (MW)" for hour in range(1, 25)],
        [f"{hour}-{hour + 1}" for hour in range(24)],
        [f"{half // 2}:{half % 2 * 30:02}" for half in range(48)],
        [f"{half // 2 % 24:02}:{half % 2 * 30:02}" for half in range(1, 49)],
    ],
)
def test_a_day_in_each_row(read, header):
    case = read(day_rows(header, [(day, "x" * len(header)) for day in ("03.02.2025", "04.02.2025")]))
    assert_steps(case, "2025-02-03", 2 * len(header), 1440 // len(header))


@pytest.mark.parametrize(
    ("header", "eve", "day", "minutes"),
    [
        (range(1, 25), ("2025-03-29", "x" * 24), (SPRING, "xx " + "x" * 21), 60),
        (range(1, 25), ("2025-03-29", "x" * 24), (SPRING, "x" * 23), 60),
        (range(1, 97), ("2025-03-29", "x" * 96), (SPRING, "x" * 8 + " " * 4 + "x" * 84), 15),
        (range(1, 26), ("2025-10-25", "x" * 24 + " "), (AUTUMN, "x" * 25), 60),
        (range(1, 101), ("2025-10-25", "x" * 96), (AUTUMN, "x" * 100), 15),
        ([1, 2, "3A", "3B", *range(4, 25)], ("2025-10-25", "xxx " + "x" * 21), (AUTUMN, "x" * 25), 60),
        ([1, 2, 3, *range(3, 25)], ("2025-03-29", "xxx " + "x" * 21), (SPRING, "xx  " + "x" * 21), 60),
    ],
)
def test_a_day_in_each_row_when_the_clocks_change(read, header, eve, day, minutes):
    demand = day_rows(header, [eve, day])
    assert_steps(read(demand, OSLO), eve[0], (eve[1] + day[1]).count("x"), minutes, OSLO)
    with pytest.raises(chp.InputError, match="setting timezone"):
        read(demand)


def test_a_day_and_a_zone_in_each_row(read):
    hours = ",".join(map(str, range(1, 25)))
    demand = f"Country,Year,Month,Day,{hours}\nNO,2025,2,3{',7' * 24}\nSE,2025,2,3{',8' * 23},9\n"
    assert read(demand)["demand"].to_pandas().T.to_dict("list") == {"NO": [7] * 24, "SE": [8] * 23 + [9]}
    with pytest.raises(chp.InputError, match=r"zone 'SE', time '2025-02-03 23:00:00'.*row 3, column AB '24'"):
        read(demand.replace("8,9\n", "8,nine\n"))


def test_headers_that_name_zones_are_not_about_time(read):
    units = "name,zone,power_max\na,1,5\nb,HE,5\nc,2,5\n"
    case = read("date,1,2,HE\n2025-02-03,1,2,3\n2025-02-04,4,5,6\n", generators=units)
    assert case["demand"].to_pandas().T.to_dict("list") == {"1": [1, 4], "2": [2, 5], "HE": [3, 6]}


@pytest.mark.parametrize(
    ("header", "zone"),
    [("Country,Load", "NO"), ("AreaCode,MW", "NO"), ("bus,value", "101"), ("land,demand", "DK")],
)
def test_a_long_table_under_other_headers(read, header, zone):
    other = "102" if zone == "101" else "SE"
    rows = f"1,{zone},10\n1,{other},20\n2,{zone},11\n2,{other},21\n"
    case = read(f"time,{header}\n{rows}", generators=UNITS.replace("NO", zone))
    assert case["demand"].to_pandas().T.to_dict("list") == {zone: [10, 11], other: [20, 21]}


def test_dotted_dates_have_the_day_first(read):
    assert_steps(read(table("time,demand", ["05.06.2025 07:00", "05.06.2025 08:00"])), "2025-06-05 07:00", 2)


def test_the_setting_gives_the_length_of_a_few_periods(read):
    demand = table("date,period,demand", ["2025-02-03,3", "2025-02-03,4"])
    assert_steps(read(demand, step_hours=0.5), "2025-02-03 01:00", 2, 30)
    with pytest.warns(InputWarning, match=r"taken as 1 h.*step_hours.*demand\.csv"):
        assert_steps(read(demand), "2025-02-03 02:00", 2)


def test_an_earlier_table_shows_how_hours_are_counted(read):
    demand = table("date,hour,demand", [f"2025-02-03,{hour}" for hour in range(1, 25)])
    case = read(demand, observed_price="date,hour,price\n2025-02-03,18,99\n")
    assert case["observed_price"].to_series().dropna().to_dict() == {
        ("NO", pd.Timestamp("2025-02-03 17:00")): 99
    }


def test_a_second_time_column_is_ignored_with_a_warning(read):
    labels = ["2025-02-03 01:00,2025-02-03 00:00", "2025-02-03 02:00,2025-02-03 01:00"]
    with pytest.warns(InputWarning, match=r"ignored.*'time_utc'.*column A 'local time'"):
        assert_steps(read(table("local time,time_utc,demand", labels)), "2025-02-03", 2)


def test_step_numbers_may_be_saved_as_floats(read):
    assert read(table("time,demand", ["1.0", "2E+00"]))["time"].values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("header", "labels", "message"),
    [
        ("date,hour", ["2025-02-03,17", "2025-02-03,18"], "may start or end at 17:00.*hour_ending.*column B"),
        ("date,hour", ["2025-02-03,0", "2025-02-03,24"], "after the end of its day.*row 3"),
        ("date,hour", ["2025-02-03,1", "2025-02-03,two"], "'two' is not a whole number.*row 3, column B"),
        ("date,hour", ["2025-02-03,1", ",2"], "the time is blank.*row 3, column A"),
        ("date,hour", ["03/02/2025,1", "03/02/2025,2"], "--date-order"),
        ("date,period", ["2025-02-03,33", "2025-02-03,34"], "add the setting step_hours"),
        ("month,day,hour", ["2,3,1", "2,3,2"], "the time has no year"),
        ("time (Mars)", ["2025-02-03 01:00"], "'Mars' is not a known time zone"),
        ("time", [f"{SPRING} 01:00", f"{SPRING} 03:00", f"{SPRING} 04:00"], "setting timezone"),
        ("date (CET/CEST),hour", [f"{AUTUMN},{n}" for n in range(1, 25)], "has 25 hours"),
        ("date (CET/CEST),hour", [f"{SPRING},{n}" for n in range(1, 25)], "has 23 hours"),
        ("time,country,forecast", ["1,NO,5"], "keep one column of values"),
        ("time,load forecast", ["1,5"], "keep one column of values"),
    ],
)
def test_ambiguous_or_wrong_times_and_columns_are_refused(read, header, labels, message):
    with pytest.raises(chp.InputError, match=message):
        read(table(f"{header},demand", labels))


@pytest.mark.parametrize("midnight", [timedelta(days=1), datetime(1900, 1, 1), "24:00"])
@pytest.mark.parametrize("across", [False, True])
def test_the_times_of_a_workbook(tmp_path, midnight, across):
    day, ends = date(2025, 2, 3), [time(21, 59, 59, 998_000), time(23), midnight]
    long = [["date", "time", "demand"], *([day, end, at] for at, end in enumerate(ends))]
    book = openpyxl.Workbook()
    book.active.title = "demand"
    for row in [["date", *ends], [day, 0, 1, 2]] if across else long:
        book.active.append(row)
    book.save(tmp_path / "case.xlsx")
    assert_steps(chp.read(tmp_path / "case.xlsx"), "2025-02-03 21:00", 3)
