import re
import sys
from collections import defaultdict
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr

import chp
from chp.analysis.report import report
from tests.analysis.results import AWKWARD, independent_days, result, ring, town
from tests.known import convex

pytest.importorskip("matplotlib")


class Page(HTMLParser):
    """The text by tag, the rows of all tables, and every address."""

    def __init__(self, source):
        super().__init__()
        self.source, self.texts, self.rows, self.tag = source, defaultdict(list), [], None
        self.tags, self.addresses = set(), re.findall(r"url\((.*?)\)", source)
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.tag = "warning" if ("class", "bad") in attrs else tag
        self.addresses += [value for name, value in attrs if name.endswith(("href", "src"))]
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self.tag = None

    def handle_data(self, data):
        self.texts[self.tag].append(data.strip())
        if self.tag in ("td", "th"):
            self.rows[-1].append(data)

    @property
    def figures(self):
        return dict(zip(self.texts["dt"], self.texts["dd"], strict=True))


@pytest.fixture
def page(tmp_path):
    def written(data, whole=True, **options):
        report(data, tmp_path / "report.html", **options)
        shown = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
        assert ("could not be shown" not in shown.source) == whole, shown.texts["warning"]
        assert all(address.startswith(("#", "data:image/png")) for address in shown.addresses)
        assert not shown.tags & {"link", "img", "iframe"} and shown.source.count("<script>") == 1
        return shown

    return written


def test_figures_and_tables(page):
    data = result(
        [10, 30], "2016-07-01 07:00", demand=[[100, 300]], observed_price=[[12, 26]], shed=[[0, 2.5]]
    ).assign_attrs(status="optimal", name="Friday")
    shown = page(data)
    assert shown.texts["h1"] == ["Friday"]
    assert shown.figures == {"Mean price by load": "25.00", "Lowest price": "10.00", "Highest price": "30.00"}
    assert ["A", "20.00", "30.00", "25.00", "10.00", "30.00", "0"] in shown.rows
    assert ["A", "3.00", "1.00", "3.16", "1.00", "2"] in shown.rows
    assert ["A", "2016-07-01 08:00 CEST", "load shed at the price cap", "2.500"] in shown.rows


def test_an_early_stop_is_flagged(page):
    shown = page(result([1], shed=[[5]]).assign_attrs(status="time_limit"))
    assert shown.texts["warning"] == ["Not optimal: this result (time limit)."]


def test_tiles_agree_with_the_table_and_alarms_come_first(page):
    data = result(
        {"own": [10, 50], "taker": [70, 20]},
        observed_price=[[np.nan, np.nan], [70, 20]],
        external_supply=[[0, 0], [1, 1]],
        shed=[[0, 3], [0, 0]],
    )
    shown = page(data.assign_attrs(status="optimal", price_cap=50, price_floor=0))
    highest = shown.rows[0].index("Highest")
    assert shown.figures["Highest price"] == shown.rows[1][highest] == "50.00" and shown.rows[2][0] != "taker"
    assert shown.texts["warning"][:2] == [
        "In all 3 MWh of load shed at the price cap.",
        "1 price is at the cap of 50.",
    ]


def test_flows_between_zones(page):
    links = {"west": {"from": "B", "to": "A", "capacity": 5, "flow_min": -30}}
    generators = {"cheap": convex("A", 10), "dear": convex("B", 50)}
    case = chp.make_case(demand={"A": [0, 0], "B": [20, 100]}, generators=generators, links=links)
    assert ["A", "B", "25", "20", "30", "1"] in page(chp.price(case)).rows


def test_names_are_escaped(page):
    case = chp.make_case(
        name=AWKWARD[0],
        description=AWKWARD[4],
        currency="<b>$^$",
        demand={name: [10, 20] for name in AWKWARD},
        generators={name: {"zone": name, "power_max": 30, "startup_cost": 60} for name in AWKWARD},
        storage={AWKWARD[0]: {"zone": AWKWARD[0], "capacity": 5, "discharge_max": 1}},
    )
    shown = page(chp.compare(case, rules=["convex-hull", "economic-dispatch"]))
    assert shown.texts["title"] == shown.texts["h1"] == [AWKWARD[0]]
    assert set(AWKWARD) <= set(shown.texts["td"]) & set(shown.texts["text"])
    assert "b" not in shown.tags


def test_every_kind_of_result_has_a_report(page):
    case = chp.read("example2")
    prices, schedule = chp.price(case), chp.commit(case)
    assert page(prices).figures["Highest price"] == "22.50"
    assert page(schedule).figures["Cost"] == "950.00"
    assert page(chp.settle(case, schedule, prices)).figures["Total uplift"] == "112.50"
    assert ["system", "1", "22.50", "22.50", "0.00"] in page(chp.price_ranges(case)).rows
    explanation = chp.explain(case, prices)
    assert page(explanation).texts["pre"] == [explanation.attrs["text"]]
    compared = page(chp.compare(case, schedule, rules=["fixed-commitment", "convex-hull"]))
    assert ["U2", "300.00", "50.00"] in compared.rows


def test_a_comparison_leads_with_the_bills_and_gives_each_distinct_rule_a_chart(page):
    rules = ["convex-hull", "relaxed", "fixed-commitment", "economic-dispatch"]
    shown = page(chp.compare(town(), rules=rules))
    assert shown.texts["h2"][:2] == ["The bill by rule", "Winners and losers"]
    assert shown.rows[0] == ["Rule", "Bill", "Make-whole", "Lost opportunity"]
    assert shown.rows[3] == ["fixed-commitment", "10,400.00", "1,600.00", "1,600.00"]
    assert "2,400.00 more under convex-hull" in shown.source and "least uplift" not in shown.source
    assert "from fixed-commitment to convex-hull, base gains most (2,400.00)" in shown.source
    assert shown.texts["figcaption"] == ["convex-hull = relaxed", "fixed-commitment", "economic-dispatch"]


def test_a_grid_shows_what_differs_and_names_congested_lines_by_their_ends(page):
    free = page(chp.price(ring(500)))
    assert not {"Extreme buses", "Congestion", "Shortage and surplus"} & set(free.texts["h2"])
    assert [row[0] for row in free.rows if " more" in row[0]] == ["b0 and 24 more"]
    assert "All 25 buses have the same price in each step." in free.texts["p"]

    congested = page(prices := chp.price(ring(20)))
    assert "Map" in congested.texts["h2"] and "b3 to b4" in congested.texts["text"]
    assert any(row[0] == "l3 (b3 to b4)" for row in congested.rows)
    _, red, buses = prices.chp.plot_map().collections
    assert len(red.get_segments()) == 1 and len(buses.get_offsets()) == 25
    with pytest.raises(chp.InputError, match="longitude and latitude"):
        chp.price(town()).chp.plot_map()


def test_a_book_lists_only_the_prices_that_differ_and_explains_its_orders(page):
    case = chp.read("auction")
    comparison = chp.compare(case)
    shown = page(comparison, case=case)
    first = shown.rows.index(["Zone", "Step", "European", "Convex hull", "Difference"]) + 1
    assert [row[4] for row in shown.rows[first : first + 5]] == ["72.00", "43.00", "19.00", "18.50", "-2.00"]
    assert "5 of the 8 prices differ" in shown.source
    assert chp.explain(case, comparison.sel(rule="european"), order="coal").text in shown.texts["pre"]
    assert chp.explain(case, comparison.sel(rule="convex-hull")).text.strip() in shown.texts["pre"]
    with pytest.raises(chp.InputError, match="belongs to another case"):
        page(comparison, case=town())


def test_without_its_case_a_spike_is_explained_from_the_result(page):
    (text,) = page(chp.price(town())).texts["pre"]
    assert (
        "Demand is 160 MW" in text
        and "fixed costs of theirs: mid." in text
        and "give the report its case" in text
    )


def test_a_failed_day(page):
    shown = page(independent_days())
    assert shown.texts["warning"] == ["Not optimal: day 2016-10-31 (failed)."]
    assert ["2016-10-31", "failed", "no feasible schedule"] in shown.rows


def test_a_report_of_many_zones_stays_small(page):
    prices = np.random.default_rng(0).uniform(0, 99, (585, 24))
    shown = page(result({f"bus {i}": row for i, row in enumerate(prices)}, "2016-07-01"))
    assert len({row[0] for row in shown.rows if row[0].startswith("bus")}) == 585
    assert len(shown.source) < 800_000


def test_a_benchmark(page):
    table = {"iterations": ("dual_method", [12.0, np.nan]), "gap": ("dual_method", [1e-9, 0.5])}
    shown = page(xr.Dataset(table, {"dual_method": ["level", "kelley"]}, {"chp_kind": "benchmark"}))
    assert ["level", "12", "1.0e-09"] in shown.rows


def test_unknown_layouts_show_what_they_can(page):
    assert ["1", "2.50"] in page(xr.Dataset({"size": ("thing", [1.5, 2.5])}, attrs={"chp_kind": "new"})).rows
    assert page(xr.Dataset()).texts["h1"] == ["Electricity market"]
    assert "Prices" not in page(result([np.nan, np.nan])).texts["h2"]
    assert "Prices" in page(result([1, 2], power=("time", [1.0, 2])), whole=False).texts["h2"]


def test_failures_leave_the_earlier_file(tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(chp.InputError, match="needs a result"):
        report("prices.nc", path)
    with pytest.raises(chp.InputError, match="cannot write"):
        report(result([1]), tmp_path / "missing" / "report.html")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(chp.InputError, match="'plot' extra"):
        report(result([1]), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_the_cost_of_days_in_sequence_is_that_of_them_all(page):
    case = chp.make_case(
        demand=[1, 2], step_hours=24, generators={"g": {"power_max": 9, "marginal_cost": 10}}
    )
    days = chp.price_days(case)
    assert page(days).figures["Cost"] == "720.00"
    with_failure = days.assign(schedule_cost=days.schedule_cost.where([True, False]))
    assert "Cost" not in page(with_failure).figures
