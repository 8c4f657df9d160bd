"""OMIE's files. The small ones are synthetic, written here to the published layout."""

import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.cli import main


def header(bid, unit, side, zone=1, fixed=0):
    return f"{bid:10}{0:5}{unit:7}{'CAÑADA ' + unit:30}{side}O{fixed:17.3f}{999.9:7.1f}{zone:2}20250101120000"


def tranche(bid, period, price, quantity, number=1, block=0, group=0, minimum=0, ratio=0):
    figures = f"{price:17.3f}{quantity:7.1f}{minimum:7.1f}{ratio:5.3f}"
    return f"{bid:10}{0:5}{period:3}{block:2}{number:2}{group:2}{figures}"


def save(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode("latin-1"))


def write_day(folder, day="2025-06-21", periods=24):
    """Spain sells at 20 and then at 50, and Portugal at 70. The border carries 1,000 MW of its 1,500."""
    day, steps = pd.Timestamp(day), range(1, periods + 1)
    headers = [header(1, "BUYES", "C"), header(2, "SELLES", "V", 5), header(3, "BUYPT", "C", 2)]
    headers += [header(4, "SELLPT", "V", 2), header(5, "GAS", "V", fixed=9e6), header(6, "DAM", "V")]
    rows = [tranche(1, step, 3000, 2000) for step in range(1, 26 if periods < 26 else 101)]
    for step in steps:
        rows += [tranche(2, step, 20, 2500), tranche(2, step, 50, 3000, 2)]
        rows += [tranche(3, step, 500, 1500), tranche(4, step, 70, 900)]
    rows += [tranche(5, 1, 45, 40, 1, minimum=70), tranche(5, 1, 30, 50, 2)]
    rows += [tranche(6, block, 40 + block, 10, block=block, group=1, ratio=0.5) for block in (1, 2)]
    capacities = ["OMIE - Mercado de electricidad;Fecha Emisión :;;;", "", "Periodo;Fecha;Frontera;"]
    for border, figures in ((2, "-1.200,0;0;0;1.000,0;1.000,0;0"), (3, "-800,0;-300,5;0;100,0;0;0")):
        labels = steps if periods < 26 else (f"H{(step + 3) // 4}Q{(step - 1) % 4 + 1}" for step in steps)
        capacities += [f"{label};{day:%d/%m/%Y};{border};{figures};" for label in labels]
    prices = ["MARGINALPDBC;", *(f"{day:%Y;%m;%d};{step};70;50.00;" for step in steps), "*"]
    files = {
        "CAB": headers,
        "DET": rows,
        "capacidad_inter_pbc": [*capacities, ";;;;"],
        "marginalpdbc": prices,
    }
    for kind, lines in files.items():
        save(folder / f"{kind}_{day:%Y%m%d}.1", lines)
    return folder


def write_france(path, prices):
    save(path, ["period,price", *(f"{period},{price}" for period, price in enumerate(prices, 1))])


def changed(folder, kind, old, new):
    (path,) = folder.glob(f"{kind}*")
    assert old.encode() in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode(), 1))


def test_a_day_with_its_orders_borders_and_prices(tmp_path, capsys):
    case = chp.read(write_day(tmp_path))
    assert case.order.values.tolist() == ["GAS", "DAM block 1", "DAM block 2"]
    assert case.order_group_shares.values.tolist() == [False, True, True]
    assert (case.order_fixed_cost[0], case.x_unit_name[0]) == (9e6, "CAÑADA GAS")
    assert_allclose(case.tranche_min_ratio[case.tranche_order == "GAS"], [20 / 40, 1])
    assert_allclose(case.exogenous_supply.sel(zone="ES"), 300.5)
    assert "fixed as published" in case.note and "1 tranche for periods after" in case.note

    european = chp.price(case, "european")
    assert_allclose(european.energy_price, case.observed_price)
    assert_allclose(european.link_flow, 1000)
    assert european.order_share.values == approx([0, 1, 0])
    assert main(["compare", str(tmp_path)]) == 0
    assert "european 48" in " ".join(capsys.readouterr().out.split())


def test_france_trades_at_its_prices_and_a_zone_that_matches_is_no_price_taker(tmp_path, capsys):
    write_france(write_day(tmp_path) / "france.csv", [60] * 23 + [10])
    european = chp.price(chp.read(tmp_path), "european")
    assert_allclose(european.link_flow.sel(link="ES-FR")[-2:], [100, -800])
    assert european.chp.errors().zone.values.tolist() == ["ES", "PT"]
    assert main(["price", str(tmp_path), "--rule", "european"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "match 47 of the 48 published prices to the cent. The others are off by up to 30.00" in printed
    assert "France trades at the prices in france.csv" in printed


@pytest.mark.parametrize(
    ("day", "periods", "first_step"),
    [
        ("2025-03-30", 23, "2025-03-29 23:00"),
        ("2025-10-26", 25, "2025-10-25 22:00"),
        ("2025-11-05", 96, "2025-11-04 23:00"),
        ("2026-03-29", 92, "2026-03-28 23:00"),
        ("2025-10-26", 100, "2025-10-25 22:00"),
    ],
)
def test_days_of_any_length(tmp_path, day, periods, first_step):
    write_france(
        write_day(tmp_path, day, periods) / "france.csv", [60] * (periods // (4 if periods > 25 else 1))
    )
    case = chp.read(tmp_path)
    assert (case.sizes["time"], case.time[0]) == (periods, np.datetime64(first_step))
    assert case.step_hours == (0.25 if periods > 25 else 1)
    assert_allclose(chp.price(case, "european").energy_price, case.observed_price)


def test_several_days_are_one_case_however_they_are_kept(tmp_path):
    days = "2025-06-21", "2025-06-22", "2025-06-25"
    for at, day in enumerate(days):
        write_day(tmp_path / "flat", day)
        write_france(write_day(tmp_path / "nested" / day, day) / "france.csv", [60 + at] * 24)
    write_france(tmp_path / "flat" / "france.csv", np.repeat([60, 61, 62], 24))
    (tmp_path / "zipped").mkdir()
    with zipfile.ZipFile(tmp_path / "zipped" / "cab_202506.zip", "w") as archive:
        for path in (tmp_path / "flat").glob("*.1"):
            archive.write(path, path.name.lower())
    rows = [f"{day};{period};{60 + at},0" for at, day in enumerate(days) for period in range(1, 25)]
    save(tmp_path / "zipped" / "France.csv", ["Date;Period;Price", *rows[::-1]])
    changed(tmp_path / "flat", "france", "period,", "French prices,\r\nperiod,")

    case = chp.read(tmp_path / "flat")
    for other in ("nested", "zipped"):
        xr.testing.assert_equal(chp.read(tmp_path / other), case)
    assert case.sizes["time"] == 72 and "2025-06-25 GAS" in case.order
    assert chp.read(tmp_path / "zipped" / "cab_202506.zip").sizes["tranche"] == case.sizes["tranche"]
    assert_allclose(chp.price_days(case, rule="european").energy_price, case.observed_price)

    (tmp_path / "nested" / days[1] / "france.csv").unlink()
    with pytest.raises(chp.InputError, match="no French prices for 2025-06-22"):
        chp.read(tmp_path / "nested")
    with pytest.raises(chp.InputError, match="2025-06-21 is in hours and 2025-11-05 in quarter-hours"):
        chp.read(write_day(tmp_path / "nested", "2025-11-05", 96))


def test_a_missing_file_gives_a_warning_a_note_or_an_error(tmp_path):
    write_day(tmp_path)
    for kind in ("capacidad", "marginal"):
        next(tmp_path.glob(f"{kind}*")).unlink()
    with pytest.warns(chp.InputWarning, match="Spain and Portugal trade without limit"):
        case = chp.read(tmp_path)
    assert "no published prices" in case.note
    assert_allclose(chp.price(case, "european").energy_price, 50)
    (tmp_path / "DET_20250621.1").unlink()
    with pytest.raises(chp.InputError, match=r"DET_20250621\.1 is missing"):
        chp.read(tmp_path)


def test_periods_without_bids_give_a_warning(tmp_path):
    lines = (write_day(tmp_path) / "DET_20250621.1").read_text().splitlines()
    save(tmp_path / "DET_20250621.1", [line for line in lines if int(line[15:18]) <= 12])
    with pytest.warns(chp.InputWarning, match="no bids for 12 of the day's 24 periods, from period 13"):
        chp.read(tmp_path)


def test_a_later_version_wins_and_files_may_be_saved_again(tmp_path):
    case = chp.read(write_day(tmp_path))
    for path in tmp_path.iterdir():
        path.write_text(path.read_text("latin-1") + "\n\n", "utf-8-sig")
    shutil.copy(tmp_path / "DET_20250621.1", tmp_path / "det_20250621.2.txt")
    save(tmp_path / "DET_20250621.1", ["withdrawn"])
    with pytest.warns(chp.InputWarning, match="is a later version"):
        xr.testing.assert_equal(chp.read(tmp_path), case)


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("CAB", "CO ", "XO ", "CAB_20250621.1: line 1: the side, at characters 53 to 53, must be C"),
        ("CAB", " 520250", " 920250", "line 2: the zone"),
        ("CAB", "         2", "         1", "line 2: this bid is in an earlier line too"),
        ("DET", "3000.000", "3000,000", r"line 1: the price \(EUR/MWh\), .* not '3000,000'"),
        ("DET", "         1    0", "1    0", "line 1: has 51 characters"),
        ("DET", "         1    0", "        77    0", "line 1: its bid is not in CAB_20250621.1"),
        ("DET", "0  2 0 1", "0  1 0 1", "line 2: an earlier line has the same bid"),
        ("DET", "    0.00.000\r", "SS\r", "minimum-income"),
        ("capacidad", "1.000,0", "1,000.0", r"line 4: the export capacity \(MW\)"),
        ("capacidad", "21/06", "22/06", "line 4: the date is '22/06/2025'"),
        ("capacidad", "\n2;21/06/2025;2", "\n2;21/06/2025;4", r"border 2 \(PT\) has no line for period 2"),
        ("marginal", ";24;", ";25;", "line 25: the period must be from 1 to 24"),
        ("marginal", "50.00", "n/a", r"line 2: a price \(EUR/MWh\)"),
        ("france", "\n7,60\r", "", "france.csv: period 7 of 2025-06-21 has no price"),
        ("france", "\n7,", "\n6,", "period 6 is in an earlier row too"),
        ("france", "7,60", "7,inf", "must be finite.*row 8"),
        ("france", "7,60", "7,high", "'high'.*france.csv, row 8"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, kind, old, new, message):
    write_france(write_day(tmp_path) / "france.csv", [60] * 24)
    changed(tmp_path, kind, old, new)
    with pytest.raises(chp.InputError, match=message):
        chp.read(tmp_path)


def test_public_files(data):
    case = chp.read(data / "omie" / "2025-06-21")
    assert_allclose(chp.price(case, "european").energy_price, case.observed_price, atol=0.0051)
    with pytest.raises(chp.InputError, match="minimum-income"):
        chp.read(data / "omie" / "old-layout")
    with pytest.raises(chp.InputError, match="name a folder"):
        chp.read(data / "omie" / "2025-06-21" / "DET_20250621.1")
