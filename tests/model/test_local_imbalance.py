"""A shortage or a surplus stays in its own zone, wherever that costs nothing."""

from itertools import pairwise, permutations

import pytest
from pytest import approx

import chp
from tests.effort import THOROUGH
from tests.known import unit

DEMAND = {"rich": 100, "even": 50, "poor": 100}
NETWORKS = {
    "links": {"links": {a: {"from": a, "to": b, "flow_min": -500} for a, b in pairwise(DEMAND)}},
    "lines": {
        "lines": {a: {"from": a, "to": b, "reactance": 1, "capacity": 500} for a, b in pairwise(DEMAND)}
    },
    "region": {"zones": {zone: {"region": "core"} for zone in DEMAND}},
}


def market(order, network, generators, **more):
    return chp.make_case(
        demand={zone: [DEMAND[zone]] for zone in order}, generators=generators, **NETWORKS[network] | more
    )


@pytest.mark.parametrize("order", list(permutations(DEMAND))[:: 1 if THOROUGH else 5])
@pytest.mark.parametrize("network", NETWORKS)
def test_only_the_zone_that_lacks_power_sheds(order, network):
    plants = {"big": unit(130, 10, zone="rich", no_load_cost=5), "small": unit(50, 20, zone="even")}
    case = market(order, network, plants)
    prices = chp.price(case)
    for result in (chp.commit(case), prices, chp.price(case, "relaxed")):
        assert result.shed.sel(zone=list(DEMAND)).values.ravel() == approx([0, 0, 70])
        assert result.net_position.sel(zone=list(DEMAND)).values.ravel() == approx([30, 0, -30])
    assert chp.verify(case, prices)


@pytest.mark.parametrize("order", list(permutations(DEMAND))[:: 1 if THOROUGH else 5])
@pytest.mark.parametrize("network", NETWORKS)
def test_only_the_zone_that_has_too_much_spills(order, network):
    case = market(order, network, {"river": unit(300, 0, zone="rich", power_min=300, must_run=True)})
    assert chp.commit(case).spilled.sel(zone=list(DEMAND)).values.ravel() == approx([50, 0, 0])


def test_a_zone_whose_load_is_worth_less_still_sheds_for_the_others():
    zones = {"rich": {"lost_load_price": 300}}
    case = market(DEMAND, "links", {"big": unit(200, 10, zone="rich")}, zones=zones)
    assert chp.commit(case).shed.sel(zone=list(DEMAND)).values.ravel() == approx([50, 0, 0])


def test_flows_that_are_given_stay():
    case = market(DEMAND, "links", {"big": unit(130, 10, zone="rich")})
    best = chp.commit(case)
    schedule = chp.commit(case, given=best[["commitment"]].assign(link_flow=best.link_flow * 0 + 100))
    assert schedule.shed.sel(zone=list(DEMAND)).values.ravel() == approx([70, 50, 0])
    assert chp.verify(case, schedule)
