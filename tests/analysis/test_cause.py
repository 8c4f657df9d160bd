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
