"""Units and currencies in tables, and the warnings about what is ignored or looks wrong."""

import openpyxl
import pytest

import chp
from chp.errors import InputWarning

pytestmark = pytest.mark.filterwarnings("error::chp.errors.InputWarning")

UNITS = "name,zone,power_max,marginal_cost\nlignite,east,300,35\nccgt,west,150,62\n"
DEMAND = "time,east,west\n1,210,40\n2,260,90\n"
ZONES = "zone\neast\nwest\n"


@pytest.fixture
def read(tmp_path):
    def reading(**tables):
        for name, content in ({"generators": UNITS, "demand": DEMAND} | tables).items():
            if content is not None:
                (tmp_path / f"{name}.csv").write_text(content, "utf-8")
        return chp.read(tmp_path)

    return reading


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for name, content in (("generators", UNITS), ("demand", DEMAND)):
        sheet = book.create_sheet(name)
        for line in content.split():
            sheet.append([int(cell) if cell.isdecimal() else cell for cell in line.split(",")])
    return book


def opened(book, folder):
    book.save(folder / "case.xlsx")
    return chp.read(folder / "case.xlsx")


def assert_clean(case):
    assert case["power_max"].to_series().to_dict() == {"lignite": 300, "ccgt": 150}
    assert case["marginal_cost"].values.tolist() == [35, 62]
    assert case["demand"].to_pandas().T.to_dict("list") == {"east": [210, 260], "west": [40, 90]}


@pytest.mark.parametrize(
    ("value", "cells"),
    [
        (
            12.5,
            ["€12.50", "12,50 €", "EUR 12.5", "12.5EUR", "US$12.5", "12,5 kr.", "12.5 £/MWh", "€12.5/MWh"],
        ),
        (-12.5, ["-€12.5", "€-12.5", "€ -12,5", "-12,5 €", "($12.50)", "$(12.50)", "(12.5)", "12,5- €"]),
        (1200.5, ["$1,200.50", "1.200,50 €", "1\u202f200,50\u00a0€", "CHF 1'200.50"]),
        (12, ["€ 12,-", "\uff11\uff12"]),
        (0, ["$ -", "- €"]),
    ],
)
def test_money_in_cells(read, value, cells):
    for cell in cells:
        case = read(generators=f"name;zone;power_max;marginal_cost\na;east;5 MW;{cell}\n", zones=ZONES)
        assert (case["marginal_cost"].item(), case["power_max"].item()) == (value, 5), cell


@pytest.mark.parametrize(
    ("old", "cell"),
    [
        *(("300", cell) for cell in ("€300", "40%", "0.3 GW", "(300)", "300²")),
        *(("35", cell) for cell in ("35%", "35 €/kWh", "€35k", "--35", "(-35)", "€35 $", "35-40", "€")),
    ],
)
def test_a_cell_in_another_unit_is_refused(read, old, cell):
    with pytest.raises(chp.InputError, match=r"'lignite': must be a number \(.*MW.*row 2"):
        read(generators=UNITS.replace(old, cell))


def test_money_in_a_column_of_ones_own_stays_text(read):
    case = read(generators="name,zone,power_max,x_paid\na,east,5,€7\n", zones=ZONES)
    assert case["x_paid"].values.tolist() == ["€7"]


def with_units(table, row):
    return table.replace("\n", f"\n{row}\n", 1)


@pytest.mark.parametrize("row", [",,MW,EUR/MWh", "-,-,[MW],[€/MWh]", "unit,,(MW),$", ",,-,-"])
def test_a_row_of_units(read, row):
    assert_clean(read(generators=with_units(UNITS, row), demand=with_units(DEMAND, "h,MW,MW")))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"generators": with_units(UNITS, ",,kW,€/MWh")}, "power_max is in MW, not kW.*column C"),
        ({"generators": with_units(UNITS, ",,MW,ct/kWh")}, "not ct/kWh.*column D"),
        ({"demand": with_units(DEMAND, ",MW,GW")}, "demand is in MW, not GW.*column C"),
        ({"demand": "time,area,Load [GW] - actual\n1,east,1\n"}, "demand is in MW, not GW"),
        ({"demand": "time,area,GW\n1,east,1\n"}, "demand is in MW, not GW"),
    ],
)
def test_stated_units_are_checked(read, tables, message):
    with pytest.raises(chp.InputError, match=message):
        read(**tables)


def test_a_percent_cell_must_be_a_fraction(book, tmp_path):
    sheet = book["generators"]
    sheet["E1"], sheet["E2"], sheet["E3"] = "availability", 0.25, 0.25
    sheet["E3"].number_format = "0.0%"
    assert opened(book, tmp_path)["availability"].values.tolist() == [0.25, 0.25]
    sheet["E1"] = "ramp_up"
    with pytest.raises(chp.InputError, match=r"'ccgt'.*\(MW/h\), not the percentage 25%.*row 3") as caught:
        opened(book, tmp_path)
    assert len(caught.value.problems) == 1


EUROS = "setting,value\ncurrency,EUR\n"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"generators": UNITS.replace("35", "€35").replace("62", "$62")}, r"\$ is another .* €.*row 3"),
        ({"generators": UNITS.replace("62", "62 CHF"), "settings": EUROS}, "CHF .* EUR .*setting currency"),
        ({"generators": with_units(UNITS, ",,MW,£/MWh"), "settings": EUROS}, "£ .* EUR .*column D"),
        (
            {
                "generators": UNITS.replace("cost", "cost [USD/MWh]"),
                "co2_price": "time,east (€/t)\n1,0\n2,0\n",
            },
            r"€ is another currency than USD.*co2_price\.csv",
        ),
    ],
)
def test_mixed_currencies_are_named(read, tables, message):
    with pytest.warns(InputWarning, match=message):
        assert_clean(read(**tables))


@pytest.mark.parametrize(("setting", "sign"), [("EUR", "€"), ("Euro (2020)", "EUR"), ("CAD", "$")])
def test_spellings_of_one_currency(read, setting, sign):
    assert_clean(read(generators=UNITS.replace("62", f"{sign}62"), settings=EUROS.replace("EUR", setting)))


def test_currencies_in_the_formats_of_a_workbook(book, tmp_path):
    book["generators"]["D2"].number_format = "#,##0.00\\ [$€-407]"
    assert_clean(opened(book, tmp_path))
    book["generators"]["D3"].number_format = '"£"#,##0.00'
    with pytest.warns(InputWarning, match="£ is another currency than €.*row 3, column D"):
        assert_clean(opened(book, tmp_path))


def test_a_blank_among_filled_costs(read):
    blank = UNITS.replace("62", "")
    with pytest.warns(InputWarning, match=r"marginal_cost of generator 'ccgt'.*read as 0.*row 3, column D"):
        assert read(generators=blank)["marginal_cost"].values.tolist() == [35, 0]


@pytest.mark.parametrize(
    "tables",
    [
        {"marginal_cost": "time,ccgt\n1,60\n2,70\n"},
        {"fuels": "fuel,price\ngas,30\n", "heat_rate": "generator,gas\nccgt,2\n"},
    ],
)
def test_a_blank_cost_that_comes_from_elsewhere(read, tables):
    case = read(generators=UNITS.replace("62", ""), **tables)
    assert (case["marginal_cost"].sel(generator="lignite") == 35).all()


@pytest.mark.parametrize(
    ("tables", "place"),
    [
        ({"generators": UNITS + "Total,,450,97\n"}, "row 4"),
        ({"generators": UNITS + "Total installed (MW),east,450,\n"}, "row 4"),
        ({"generators": UNITS + "Total thermal,,450,\n"}, "row 4"),
        ({"generators": UNITS + ",,450,\n"}, "row 4"),
        ({"generators": UNITS.replace("ccgt", "Subtotal,,300,\nccgt")}, "row 3"),
        ({"generators": with_units(UNITS, "All units,,450,")}, "row 2"),
        ({"demand": DEMAND + "Sum,470,130\n"}, "row 4"),
        ({"demand": "time,east,west,Total demand\n1,210,40,250\n2,260,90,350\n"}, "column D"),
        ({"demand": "time,Nordic total,east,west\n1,250,210,40\n2,350,260,90\n"}, "column B"),
        ({"demand": "zone,1,2\neast,210,260\nwest,40,90\nTOTAL,250,350\n"}, "row 4"),
        ({"demand": "zone,1,2,total\neast,210,260,470\nwest,40,90,130\n"}, "column D"),
    ],
)
def test_a_total_is_left_out(read, tables, place):
    with pytest.warns(InputWarning, match=f"is a total.*left out.*{place}"):
        assert_clean(read(**tables))


def test_what_may_be_a_total_is_kept_and_named(read):
    with pytest.warns(InputWarning, match="'Total' looks like a total but was read as a generator.*row 4"):
        assert read(generators=UNITS + "Total,east,400,1\n").sizes["generator"] == 3
    with pytest.warns(InputWarning, match="'Grid' is the sum of the others.*column D"):
        assert read(demand="time,east,west,Grid\n1,210,40,250\n").sizes["zone"] == 3


def test_a_requirement_may_be_the_sum_of_others(read):
    with pytest.warns(InputWarning, match="was read as a requirement"):
        case = read(requirements="name,quantity\neast,10\nwest,20\ntotal,30\n")
    assert case["requirement_quantity"].values.tolist() == [10, 20, 30]


def test_a_name_may_have_the_word_total(read):
    assert read(generators=UNITS + "Total Antwerp,west,150,80\n").sizes["generator"] == 3


@pytest.mark.parametrize(
    ("name", "hint"),
    [("Batteries", "storage"), ("NTC 2025", "links"), ("power_plants", "generators"), ("weather", "")],
)
def test_an_unknown_file_or_sheet_is_named(read, book, tmp_path, name, hint):
    message = "was ignored, as it is not a table of a case" + (rf" \(did you mean '{hint}'" if hint else ";")
    with pytest.warns(InputWarning, match=rf"{name}\.csv {message}"):
        assert_clean(read(**{name: "a,b\n1,2\n"}))
    book.create_sheet(name).append(["a", "b"])
    with pytest.warns(InputWarning, match=f"sheet '{name}' {message}"):
        assert_clean(opened(book, tmp_path))


def test_a_table_in_another_format_is_named(read, tmp_path):
    (tmp_path / "outages.xlsx").write_bytes(b"")
    with pytest.warns(InputWarning, match=r"outages\.xlsx was ignored.*availability\.csv"):
        assert_clean(read())


def test_demand_under_another_name_is_pointed_out(read):
    with pytest.raises(chp.InputError, match=r"load\.csv .*did you mean 'demand'"):
        read(demand=None, load=DEMAND)


def test_files_that_are_meant_to_be_ignored(read, tmp_path):
    (tmp_path / "prices.nc").write_bytes(b"")
    assert_clean(read(_plants=UNITS, README="About this case\n"))


def test_a_column_of_remarks_is_left_out(read):
    remarked = UNITS.replace("cost", "cost,Comment").replace("35", "35,old").replace("62", "62,")
    with pytest.warns(InputWarning, match="remarks was ignored.*column E 'Comment'"):
        assert_clean(read(generators=remarked))


def test_a_total_and_a_stray_column_of_demand_get_different_warnings(read):
    with pytest.warns(InputWarning) as heard:
        read(demand="time,east,west,celsius,NET\n1,210,40,11,250\n2,260,90,14,350\n")
    total, stray = (str(warning.message) for warning in heard)
    assert "'NET' is the sum of the others" in total
    assert "'celsius' was read as a zone" in stray


def test_a_zone_that_only_a_series_names_is_used(read):
    case = read(demand="time,east,west,isle\n1,210,40,9\n", exogenous_supply="time,isle\n1,9\n")
    assert case.exogenous_supply.sel(zone="isle").item() == 9


@pytest.mark.parametrize("row", ["Total,,,70,", ",,,70,", "sell,east,Sum,30,"])
def test_a_total_of_tranches_is_left_out(read, row):
    with pytest.warns(InputWarning, match=r"is a total.*tranches\.csv, row 4"):
        case = read(tranches=f"side,zone,time,quantity,price\nbuy,east,1,40,80\nsell,east,1,30,9\n{row}\n")
    assert case.tranche_quantity.values.tolist() == [40, 30]


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        *((name, "power_min") for name in ("min_power", "Minimum Output", "Pmin", "min_powr")),
        ("capacity", "power_max"),
        ("variable cost", "marginal_cost"),
        ("cost_start_up", "startup_cost"),
    ],
)
def test_another_name_is_pointed_to_its_field(read, name, meant):
    with pytest.raises(chp.InputError, match=f"did you mean '{meant}'"):
        read(generators=UNITS.replace("marginal_cost", name))
    with pytest.raises(chp.InputError, match=f"did you mean '{meant}'"):
        chp.make_case(demand=1, generators={"ccgt": {name: 1}})


@pytest.mark.parametrize("title", ["Park;Stand Mai;;", "Bericht;2026", "Date;17.02.2026;;"])
def test_a_title_is_not_taken_for_an_unknown_header(read, title):
    with pytest.raises(chp.InputError, match="row 2, column A 'Kraftwerk'"):
        read(generators=f"{title}\nKraftwerk;Ort;Leistung;Kosten\nGuD;east;150;62\n")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"orders": "order\nx\n", "tranches": "side,zone,time,quantity,price,order\nbuy,east,1,1,1,x\n"},
            r": kind: is missing; add that column \(orders\.csv, row 1\)$",
        ),
        (
            {"storage": "name,zone,discharge_max,level_min,Capacity\nlake,east,1,9,5\n"},
            "above the column 'Capacity'",
        ),
        (
            {
                "demand": None,
                "tranches": "side,zone,time,quantity,price\n"
                + "".join(f"buy,east,2026-02-17 {hour}:00,1,1\n" for hour in (10, 11, 15)),
            },
            r"first steps are 1 h apart \(tranches\.csv, row 4\)",
        ),
    ],
)
def test_a_message_names_what_the_file_has(read, tables, message):
    with pytest.raises(chp.InputError, match=message):
        read(**tables)
