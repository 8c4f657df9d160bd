from pathlib import Path

import pytest

import chp
from chp.cli import main
from tests.analysis.results import AWKWARD, town
from tests.analysis.test_report import Page
from tests.effort import by_effort

STORED = sorted((Path(__file__).parents[1] / "io" / "stored").glob("*.nc"))


def test_the_summary_is_what_the_command_line_prints(tmp_path, capsys):
    assert main(["price", "example5", "-o", str(tmp_path / "prices.nc")]) == 0
    assert capsys.readouterr().out == f"{chp.summary(chp.read(tmp_path / 'prices.nc'))}\n"


def test_a_notebook_gets_the_price_the_status_and_real_tables():
    page = Page(chp.summary(chp.price(town()))._repr_html_())
    assert "Status: optimal" in page.source and "from 20.00 to 45.00" in page.source
    assert page.rows[1:] == [["1", "20.00"], ["2", "30.00"], ["3", "45.00"]]


def test_a_shortened_summary_names_the_keyword_that_shows_all():
    case = chp.make_case(demand=list(range(40)), generators={"g": {"power_max": 50, "marginal_cost": 5}})
    schedule = chp.commit(case)
    assert "and 15 more; full=True shows all" in str(chp.summary(schedule))
    assert "more;" not in str(chp.summary(schedule, full=True))


def test_a_case():
    text = str(chp.summary(town()))
    assert "town: 3 x 1 h, 1 zone, 2 generators" in text and "360 MWh in all, and from 70 to 160 MW" in text
    assert "north 1,180 2,070" in str(chp.summary(chp.read("auction")))
    with pytest.raises(chp.InputError, match="needs a case or a result, not str"):
        chp.summary("prices.nc")


def test_names_are_escaped():
    generators = {name: {"zone": name, "power_max": 30, "startup_cost": 60} for name in AWKWARD}
    case = chp.make_case(name=AWKWARD[0], demand=dict.fromkeys(AWKWARD, 10), generators=generators)
    prices = chp.price(case)
    for data in (case, prices, chp.explain(case, prices, generator=AWKWARD[4])):
        page = Page(chp.summary(data)._repr_html_())
        assert not page.tags & {"script", "img"} and "&lt;" in page.source


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_every_stored_file_has_a_summary(path):
    summary = chp.summary(chp.read(path))
    assert ("Status:" in str(summary)) == ("case" not in path.stem) and "<table" in summary._repr_html_()


@pytest.mark.parametrize("name", by_effort("total", thorough=["best", "no-gap"]))
def test_a_rules_name_changes_no_figure(name, tmp_path):
    compared = chp.compare(
        town(), rules=[chp.Rule(name, lambda case, schedule: [20, 30, 45]), "fixed-commitment"]
    )
    assert "pay 12,800.00" in str(chp.summary(compared.sel(rule=name)))
    chp.report(compared, tmp_path / "report.html")
    assert ["consumers", "-2,400.00"] in Page((tmp_path / "report.html").read_text()).rows


def test_parts_of_results():
    rules, case = ["convex-hull", "fixed-commitment"], town()
    study = chp.compare_days(case.assign(step_hours=12.0), rules=rules, progress=False)
    scenarios = chp.price_scenarios({"a": case, "b": case}, progress=False)
    for part, words in (
        (chp.compare(case, rules=rules).sel(rule="convex-hull"), "pay 12,800.00 currency under convex-hull"),
        (study.sel(day=1), "One schedule with cost"),
        (study.sel(rule="convex-hull"), "Over the 2 days"),
        (scenarios.sel(scenario="b"), "from 20.00 to 45.00"),
        (scenarios, "2 scenarios"),
        (chp.price(case).sel(zone="system", time=[1, 2]), "from 20.00 to 30.00"),
        (chp.price_ranges(case), "0 of these 3 prices can move"),
    ):
        assert words in " ".join(str(chp.summary(part)).split())
