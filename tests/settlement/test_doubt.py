"""How much of the uplift a better schedule might remove. Example 2 costs 950, and its hull value is 837.5."""

import pytest
from pytest import approx

import chp
from tests import books


@pytest.fixture(scope="module")
def case():
    return chp.read("example2")


def test_an_optimal_schedule_leaves_nothing_in_doubt(case):
    settlement = chp.settle(case, chp.commit(case, gap=0), chp.price(case))
    assert (settlement.total_uplift.item(), settlement.uplift_in_doubt.item()) == approx((112.5, 0))
    text = str(chp.summary(settlement))
    assert "No better schedule could lower this uplift" in text
    assert "in doubt" not in text


def test_the_doubt_is_the_cost_less_the_best_bound_at_hand(case):
    rough, best = chp.commit(case, gap=0.5), chp.commit(case, gap=0)
    given, marginal = best[["commitment"]], chp.price(case, "fixed-commitment")
    assert chp.settle(case, rough, 10).uplift_in_doubt == approx(rough.cost - 837.5)
    # A schedule of one's own has no bound but that of the prices, unless those come with one.
    assert chp.settle(case, given, 10).uplift_in_doubt == approx(300)
    assert chp.settle(case, given, marginal).uplift_in_doubt == approx(0)


def test_a_comparison_shares_its_best_bound_and_raises_the_alarm(case, tmp_path):
    given = chp.commit(case, gap=0)[["commitment"]]
    compared = chp.compare(case, given, rules=["convex-hull", "fixed-commitment"])
    assert compared.uplift_in_doubt.values == approx([112.5, 112.5])
    chp.report(compared, tmp_path / "report.html")
    for text in (str(chp.summary(compared)), (tmp_path / "report.html").read_text()):
        assert "might remove up to 112.50" in " ".join(text.split())
        assert "The uplift in doubt is 112.50, which is 12% of the cost" in " ".join(text.split())
    assert chp.verify(case, compared)
    assert chp.verify(case, compared.drop_vars("uplift_in_doubt"))
    understated = compared.assign(uplift_in_doubt=compared.uplift_in_doubt / 2)
    assert "does not fit the bound" in str(chp.verify(case, understated))


@pytest.mark.parametrize(("doubt", "is_alarming"), [(0.09, False), (0.1, True)])
def test_the_alarm_begins_at_a_hundredth_of_a_percent(case, doubt, is_alarming):
    schedule = chp.commit(case, gap=0).assign_attrs(lower_bound=950 - doubt)
    text = str(chp.summary(chp.settle(case, schedule, 10)))
    assert f"might remove up to {doubt:.2f}" in text
    assert ("! The uplift in doubt" in text) == is_alarming


def test_the_welfare_that_the_european_rule_gives_up_is_not_in_doubt():
    compared = chp.compare(books.madani_1(), rules=["convex-hull", "european"])
    assert compared.lost_welfare.sel(rule="european") > 1
    assert compared.uplift_in_doubt.values == approx([0, 0], abs=1e-6)
