"""The sentence that an explanation opens with."""

import pytest

import chp
from tests.known import chen, convex, triangle, unit


def two_zones():
    generators = {"cheap": convex("A", 10), "dear": convex("B", 50)}
    return chp.make_case(
        demand={"A": 0, "B": 50}, generators=generators, links={"AB": {"from": "A", "to": "B", "capacity": 5}}
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: chp.read("example2"),
            "22.5 per MWh because it pays for the start of U2, which costs 100.00.",
        ),
        (
            lambda: chp.make_case(demand=5, generators={"g": unit(10, 1, no_load_cost=30)}),
            "for keeping g on, at a no-load cost of 30.00.",
        ),
        (
            lambda: chp.make_case(demand=15, generators={"g": unit(10, 1)}),
            "5 MW of load are shed at that price.",
        ),
        (
            two_zones,
            "because dear in B is marginal, with an offer of 50, and link AB is full.",
        ),
        (triangle, "because line AC is full, so it is a blend of the offers of A at 50 and B at 70"),
        (chen, "because B is held by its ramp limit"),
    ],
)
def test_the_first_line_gives_the_cause(make, words):
    case = make()
    assert words in chp.explain(case, chp.price(case)).text.splitlines()[0]


def test_a_price_that_pays_for_several_starts_says_so():
    peaker = {"power_min": 40, "power_max": 100, "marginal_cost": 45, "startup_cost": 1500}
    case = chp.make_case(demand=[60, 0, 0, 60], generators={"gas": peaker})
    prices = chp.price(case)
    always_together = prices.isel(plan=[0, 0]).assign(
        plan_weight=("plan", [0.6, 0.4]),
        plan_commitment=(("plan", "time"), [[1, 0, 0, 1], [0, 0, 0, 0]]),
        plan_power=(("plan", "time"), [[100.0, 0, 0, 100], [0, 0, 0, 0]]),
    )
    text = chp.explain(case, always_together, time=1).text
    assert "is 60 per MWh because it helps to pay for 2 starts of gas, which cost 3,000.00 in all." in text
    assert "chp ranges" in text
