import numpy as np
import pytest
from linopy import Model
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.model.abilities import CompactDual, WrittenDual
from chp.model.algebra import set_objective, strict, weighted_sum
from chp.model.dualising import derived_dual
from chp.model.market import Market
from chp.model.master import add_prices
from chp.model.matrices import program_of
from chp.participants.grid.cycles import cycles
from chp.solver.highs import LiveModel
from tests import known
from tests.effort import by_effort, seeds
from tests.enumeration import hull_value
from tests.synthetic import random_market


def minimum(model):
    return LiveModel(program_of(model)).solve().require("a test model").objective


@pytest.mark.parametrize("seed", by_effort(2, thorough=[0, 1]))
def test_each_written_dual_and_each_derived_one_has_the_value_of_its_primal(seed):
    rng = np.random.default_rng(seed)
    case = random_market(rng, steps=5)
    # A region must be bounded for its profit to be finite at any prices.
    box = {f"{sign}{zone}": {"ptdf": {zone: sign}, "ram": 40} for zone in "ABC" for sign in (1, -1)}
    bounds = chp.make_case(
        demand=case.demand.to_pandas().T, zones={zone: {"region": "core"} for zone in "ABC"}, branches=box
    )
    names = ["branch_ptdf", "branch_ram"]
    case = case.drop_dims("branch").merge(
        case[names].merge(bounds[names], join="outer", compat="no_conflicts"), join="left"
    )
    market = Market(case, patched=rng.random((case.sizes["branch"], 5)) < 0.2 * seed)
    worth = rng.uniform(-40, 120, market.net_demand.shape)
    assert len(market.participants) == 6
    fixed = market.with_energy(0 * market.side, worth / market.hours)
    by_hand = 0
    for participant in market.participants:
        duals = [
            lambda model, prices, owner=participant: (
                derived_dual(model, "own", [owner.standalone], prices).profit
            )
        ]
        if isinstance(participant, CompactDual):
            duals.append(lambda model, prices, owner=participant: owner.dual(model, prices).profit)
        if isinstance(participant, WrittenDual):
            duals.append(
                lambda model, prices, owner=participant: owner.written_dual(model, prices.energy_worth)
            )
        by_hand += len(duals) - 1
        with strict():
            terms, cost = participant.primal(primal := Model())
            set_objective(
                primal, [weighted_sum(-worth, terms["energy"]), *([] if cost is None else [cost])], "min"
            )
            assert abs(minimum(primal)) > 1
            for profit in duals:
                dual = Model()
                set_objective(dual, [profit(dual, add_prices(dual, market, fixed, fixed))], "min")
                assert minimum(dual) == approx(-minimum(primal), rel=1e-9), participant.kind
    assert by_hand == 5


@pytest.mark.parametrize("seed", seeds(2, 10))
def test_hull_value_equals_an_lp_over_enumerated_commitments(seed):
    case = random_market(np.random.default_rng(seed), units=5, steps=3 + seed % 2).drop_dims("fuel")
    prices = chp.price(case)
    assert prices.status == "optimal"
    assert prices.lower_bound == approx(hull_value(case), rel=1e-7)


@pytest.mark.parametrize("seed", seeds(1, 2))
def test_a_convex_case_gives_its_marginal_prices(seed):
    """Corollary 2: a price is the slope of the cost, so it lies between the slopes either side."""
    case = random_market(np.random.default_rng(seed), units=1).drop_dims("requirement").drop_dims("fuel")
    case = case.drop_sel(generator="g0", errors="ignore")
    prices, cost = chp.price(case), hull_value(case)
    for zone, step in ((0, 0), (2, 1), (4, 3), (5, 2)):
        nudge = np.zeros(case.demand.shape)
        nudge[zone, step] = 1e-3
        below, above = (
            sign * (hull_value(case.assign(demand=case.demand + sign * nudge)) - cost) for sign in (-1, 1)
        )
        assert below - 1e-7 <= prices.energy_price[zone, step] * 1e-3 * case.step_hours <= above + 1e-7


def test_islands_have_their_own_prices_and_cycles():
    ends = np.array([(0, 1), (1, 2), (2, 0), (3, 4), (4, 3), (0, 2)]).T
    basis = cycles(*ends, 6).toarray()
    assert np.linalg.matrix_rank(basis) == len(basis) == 3
    assert not (basis @ (np.eye(6)[ends[0]] - np.eye(6)[ends[1]])).any()
    lines = {a + b: {"from": a, "to": b, "reactance": 1} for a, b in ("AB", "CD")}
    case = chp.make_case(
        demand=dict.fromkeys("ABCD", 10),
        generators={"1": known.convex("A", 5), "2": known.convex("D", 9)},
        lines=lines,
    )
    prices = chp.price(case)
    assert_allclose(prices.energy_price[:, 0], [5, 5, 9, 9])
    assert_allclose(prices.line_flow[:, 0], [10, -10])


def test_a_price_taker_trades_at_its_observed_price_and_others_ignore_theirs():
    case = chp.make_case(
        demand={"home": [50, 150]},
        zones={"home": {"observed_price": 999}, "abroad": {"price_taker": True, "observed_price": 30}},
        generators={"g": known.convex("home", 20, 100)},
        links={"both ways": {"from": "home", "to": "abroad", "capacity": 40, "flow_min": -80}},
    )
    prices = chp.price(case)
    assert_allclose(prices.energy_price, [[20, 30], [30, 30]])
    assert_allclose(prices.link_congestion_price[0], [10, 0], atol=1e-9)
    assert_allclose(prices.external_supply.sel(zone="abroad"), [-40, 50])
    assert not prices.shed.any()


def test_water_value_and_levels():
    store = {
        "capacity": 100,
        "charge_max": 50,
        "discharge_max": 50,
        "charge_efficiency": 0.8,
        "charge_cost": 2,
    }
    case = chp.make_case(demand=[10, 20], generators={"g": known.unit(100, [10, 40])}, storage={"s": store})
    for rule in ("convex-hull", "relaxed"):
        prices = chp.price(case, rule)
        assert_allclose(prices.energy_price[0], [10, 15])
        assert_allclose(prices.water_value[0], [15, 15])
        assert_allclose(prices.storage_level[0], [20, 0], atol=1e-9)


def test_reserve_prices_add_up_over_nested_requirements():
    units = {
        "cheap A": known.unit(100, 10, zone="A"),
        "cheap B": known.unit(100, 25, zone="B"),
        "dear": known.unit(500, 40, zone="A", reserve_up_max=0),
    }
    case = chp.make_case(
        demand={"A": 300, "B": 0},
        generators=units,
        links={"BA": {"from": "B", "to": "A"}},
        requirements={"all": {"quantity": 50}, "local": {"quantity": 20, "zones": ["A"]}},
    )
    prices = chp.price(case)
    assert_allclose(prices.reserve_price.sel(reserve="up")[:, 0], [30, 15])
    assert_allclose(prices.reserve_held.sel(reserve="up")[:, 0], [20, 30, 0], atol=1e-9)


def test_downward_and_non_spinning_reserve_prices():
    units = {
        "base": known.unit(100, 10, reserve_down_max=0),
        "flexible": known.unit(100, 30),
        "standing": known.unit(10, 5, reserve_down_max=0, reserve_non_spinning_max=10),
    }
    needs = {"d": {"reserve": "down", "quantity": 8}, "n": {"reserve": "non_spinning", "quantity": 4}}
    prices = chp.price(chp.make_case(demand=60, generators=units, requirements=needs))
    assert prices.reserve_price.sel(reserve=["down", "non_spinning"]).values.ravel() == approx([20, 5])


def test_fuels_follow_their_prices_and_the_output():
    """Oil has the lower no-load heat and the worse heat rate, so it burns at low output only."""
    plant = {
        **{"power_max": 100, "power_min": 10, "heat_rate": {"gas": 2, "oil": 3}},
        **{"no_load_heat": {"gas": 50, "oil": 10}, "startup_heat": {"gas": 30, "oil": 20}},
    }
    case = chp.make_case(
        demand=[20, 90, 90],
        zones={"z": {"co2_price": [0, 0, 100]}},
        generators={"g": plant},
        fuels={"gas": {"price": 10, "co2": 0.2}, "oil": {"price": [10, 10, 12]}},
    )
    schedule = chp.commit(case, gap=0)
    assert_allclose(schedule.fuel_use[0], [[0, 230, 0], [70 + 20, 0, 280]])
    assert schedule.cost == approx(900 + 2300 + 280 * 12)
    assert chp.verify(case, schedule)
    prices = chp.price(case)
    assert chp.verify(case, prices)
    assert prices.fuel_use.sel(fuel="gas", time=3).item() == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: known.flow_based().assign(
                branch_ptdf=lambda c: 0 * c.branch_ptdf + 1, branch_ram=lambda c: -c.branch_ram
            ),
            "region 'core', time 1: the flow-based domain is empty",
        ),
        (
            lambda: chp.make_case(
                demand=[0] * 3,
                storage={
                    "Coo": {"capacity": 90, "charge_max": 10, "discharge_max": 5, "target": [None, 50, None]}
                },
            ),
            "storage 'Coo', time 2: a level of 50 MWh cannot be reached: it can only be 0 to 20",
        ),
        (
            lambda: chp.make_case(
                demand=[0] * 3,
                storage={
                    "s": {"capacity": 90, "discharge_max": 5, "loss": 0.1, "level_min": 9, "cyclic": True}
                },
            ),
            "storage 's', time 1",
        ),
        (
            lambda: chp.make_case(demand={"BE": 1}, links={"l": {"from": "BE", "to": "BEL"}}),
            r"link_to of link 'l': unknown zone 'BEL' \(did you mean 'BE'",
        ),
    ],
)
def test_impossible_participants_are_named(make, message):
    with pytest.raises(chp.InputError, match=message):
        chp.price(make())


def test_a_negative_margin_need_not_empty_the_domain():
    assert chp.price(known.flow_based(ram=-25)).branch_flow.item() == approx(-25)
