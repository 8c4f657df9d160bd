"""An early stop or a warning about the input shows in every summary, report and export."""

import pandas as pd
import pytest

import chp
from chp.cli import main
from tests import known
from tests.known import unit


def test_unfinished_prices(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = known.chen()
    prices, schedule = chp.price(case, iteration_limit=1), chp.commit(case)
    settled = chp.settle(case, schedule, prices)
    assert (settled.status, settled.prices_status, settled.schedule_status) == ("iteration_limit",) * 2 + (
        "optimal",
    )
    for result in (prices, settled, chp.explain(case, prices)):
        chp.report(result, "report.html")
        chp.write(result, "table.csv")
        assert "(iteration limit)" in (tmp_path / "report.html").read_text()
        assert set(pd.read_csv("table.csv").status) == {"iteration_limit"}
    for name, data in {"case": case, "prices": prices, "schedule": schedule}.items():
        chp.write(data, f"{name}.nc")
    for command in ("settle case.nc schedule.nc prices.nc", "explain case.nc prices.nc"):
        assert main(command.split()) == 3
        assert "iteration_limit" in capsys.readouterr().out


def test_an_unfinished_schedule():
    case = known.chen()
    schedule = chp.commit(case, gap=0, time_limit=0)
    assert chp.settle(case, schedule, chp.price(case)).status == "time_limit"
    assert chp.compare(case, schedule, rules=["convex-hull"]).attrs["status"] == "time_limit"
    assert chp.price(case, "fixed-commitment", schedule=schedule).schedule_status == "time_limit"


@pytest.mark.parametrize(
    "command",
    [
        "price c.nc",
        "commit c.nc",
        "settle c.nc s.nc p.nc",
        "compare c.nc",
        "days c.nc",
        "ranges c.nc",
        "scenarios c.nc",
        "explain c.nc",
    ],
)
def test_every_summary_states_shed_load(command, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = chp.make_case(
        demand=[12.5], reserve=2, generators={"g": unit(10, 1)}, zones={"Z": {"lost_load_price": 9999}}
    )
    chp.write(case, "c.nc")
    if command.startswith("settle"):
        chp.write(chp.commit(case), "s.nc")
        chp.write(chp.price(case), "p.nc")
    assert main(command.split()) == 0
    assert "4.5 MW of load shed at its lost-load price" in capsys.readouterr().out


def test_warnings_reach_python_the_command_line_check_and_the_report(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chp.write(known.chen(), "case/")
    assert main(["check", "case"]) == 0
    assert "no problems" in capsys.readouterr().out
    (tmp_path / "case" / "batteries.csv").write_text("name,capacity\nb,5\n")
    with pytest.warns(chp.InputWarning, match="batteries") as heard:
        case = chp.read("case")
        prices = chp.price(chp.resample(chp.window(case, hours=2), 0.5))
    assert [warning.filename for warning in heard] == [__file__]
    with pytest.warns(chp.InputWarning, match="batteries"):
        chp.check(case)
    chp.write(prices, "prices.nc")
    chp.report(chp.read("prices.nc"), "report.html")
    assert "batteries" in (tmp_path / "report.html").read_text()
    for command in ("check", "price"):
        assert main([command, "case"]) == 0
        printed = capsys.readouterr()
        assert printed.err.count("chp: warning:") == 1
        assert "no problems" not in printed.out


def test_a_warning_goes_when_its_values_are_mended():
    case = known.chen()
    with pytest.warns(chp.InputWarning, match="never start"):
        doubtful = chp.window(case.assign(startup_limit=0 * case.power_max + 5))
    assert "never start" in chp.price(doubtful).attrs["warnings"]
    assert "warnings" not in chp.price(doubtful.assign(startup_limit=case.startup_limit)).attrs
    with pytest.warns(chp.InputWarning, match="no generators"):
        chp.make_case(demand=1)
