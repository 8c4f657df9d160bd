"""Sector-coupled networks, there and back, against PyPSA's own optimiser."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import chp
from chp.cli import main
from tests.effort import only_if_thorough

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def coupled(seed, *, committable=False):
    rng, steps = np.random.default_rng(seed), 4

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2024-01-01", periods=steps, freq="h"))
    for kind in ("objective", "stores", "generators"):
        n.snapshot_weightings[kind] = pick(2.0, rng.uniform(1, 3, steps))
    n.add("Carrier", ["gas", "coal", "wind", "bio"], co2_emissions=[0.2, 0.35, 0, -0.1])
    n.add("Bus", ["a", "b", "c", "heat", "gas"], carrier=["AC", "AC", "AC", "heat", "gas"], v_nom=100)
    n.add(
        "Line",
        ["ab", "bc"],
        bus0=["a", "b"],
        bus1=["b", "c"],
        x=rng.uniform(1, 3, 2),
        s_nom=rng.uniform(30, 80, 2),
    )
    n.add("Transformer", "ca", bus0="c", bus1="a", x=0.02, s_nom=60, phase_shift=pick(0, 0.3))
    n.add("Load", ["a", "c", "heat"], bus=["a", "c", "heat"], p_set=rng.uniform(20, 60, (steps, 3)))
    n.add(
        "Generator",
        ["a", "c", "heat"],
        bus=["a", "c", "heat"],
        p_nom=200,
        marginal_cost=rng.uniform(150, 200, 3),
    )
    n.add(
        "Generator",
        "wind",
        bus="b",
        carrier="wind",
        p_nom=50,
        p_max_pu=rng.random(steps),
        e_sum_max=pick(np.inf, 60),
    )
    n.add(
        "Generator", "bio", bus="b", carrier="bio", p_nom=9000, sign=1e-3, marginal_cost=0.09, efficiency=300
    )
    n.add("Generator", "old", bus="b", carrier="coal", p_nom=90, active=False)
    switching = (
        {"committable": True, "p_min_pu": 0.5, "start_up_cost": 700, "up_time_before": 0}
        if committable
        else {}
    )
    for bus in "ac":
        cost, efficiency = rng.uniform(15, 40), pick(0.4, rng.uniform(0.3, 0.5, steps))
        n.add(
            "Generator",
            f"coal {bus}",
            bus=bus,
            carrier="coal",
            p_nom=60,
            marginal_cost=cost,
            efficiency=efficiency,
            **switching,
        )
    n.add(
        "Store",
        "gas",
        bus="gas",
        carrier="gas",
        e_nom=2000,
        e_min_pu=pick(0, -1),
        e_initial=400,
        marginal_cost=20,
    )
    n.add("Store", "tank", bus="heat", e_nom=40, e_cyclic=pick(True, False), e_initial=10, standing_loss=0.05)
    n.add(
        "StorageUnit",
        "tank",
        bus="b",
        p_nom=10,
        max_hours=2,
        efficiency_store=0.9,
        cyclic_state_of_charge=True,
    )
    n.add(
        "Link",
        "chp",
        bus0="gas",
        bus1="c",
        bus2="heat",
        efficiency=0.4,
        efficiency2=rng.uniform(0.3, 0.5, steps),
        p_nom=80,
    )
    n.add(
        "Link",
        "pump",
        bus0="a",
        bus1="heat",
        efficiency=3,
        p_nom=6,
        p_min_pu=pick(0, -0.2),
        bus2="gas",
        efficiency2=-0.1,
    )
    n.add("Link", "sink", bus0="b", bus1="heat", efficiency=pick(0, -0.5), p_nom=40, marginal_cost=-10)
    n.add("GlobalConstraint", "co2", sense=pick("<=", "<=", "=="), constant=rng.uniform(150, 250))
    return n


def optimise(network):
    assert network.optimize(
        log_to_console=False, solver_options={"mip_rel_gap": 0}, include_objective_constant=False
    ) == ("ok", "optimal")
    return network.objective


# With these seeds the optimum is unique, so the tables must agree too.
@pytest.mark.parametrize("seed", [0, pytest.param(2, marks=only_if_thorough)])
def test_a_convex_network_has_pypsas_cost_prices_and_tables(seed):
    network = coupled(seed)
    cost, case = optimise(network), chp.read(network)
    prices = chp.price(case)
    assert prices.lower_bound == approx(cost, rel=1e-8) and chp.verify(case, prices)
    ours = chp.to_pypsa(prices, network)
    assert ours.global_constraints.mu["co2"] == approx(network.global_constraints.mu["co2"]) != 0
    assert prices.water_value.sel(storage="co2")[0] == approx(-network.global_constraints.mu["co2"])
    assert_allclose(ours.buses_t.marginal_price, network.buses_t.marginal_price[ours.buses.index], atol=1e-5)
    for name, tables in (
        ("generators", "p"),
        ("links", "p0 p1 p2"),
        ("lines", "p0"),
        ("transformers", "p1"),
        ("stores", "p e"),
        ("buses", "p"),
    ):
        for table in tables.split():
            theirs = getattr(network, f"{name}_t")[table]
            assert_allclose(
                getattr(ours, f"{name}_t")[table][theirs.columns],
                theirs,
                atol=1e-5,
                err_msg=f"{name} {table}",
            )
    assert ours.statistics.opex().sum() == approx(network.statistics.opex().sum())
    assert ours.statistics.energy_balance().groupby("bus_carrier").sum().abs().max() < 1e-3


@pytest.mark.parametrize("seed", [3])
@only_if_thorough
def test_a_committable_network_has_pypsas_milp_cost(seed):
    network = coupled(seed, committable=True)
    case = chp.read(network)
    schedule, prices = chp.commit(case, gap=0), chp.price(case)
    ours = chp.to_pypsa(prices, network, schedule=schedule)
    assert network.generators_t.p.empty
    assert schedule.cost == approx(optimise(network), rel=1e-8) and chp.verify(case, prices)
    assert_allclose(
        ours.generators_t.status[["coal a", "coal c"]],
        network.generators_t.status[["coal a", "coal c"]].round(),
    )
    assert_allclose(ours.buses_t.marginal_price.T, prices.energy_price.sel(zone=list(network.buses.index)))


@only_if_thorough
def test_a_solved_expansion_is_priced_at_its_optimal_capacities(tmp_path, capsys):
    network = coupled(5)
    for table, name, nominal in (
        (network.generators, "wind", "p"),
        (network.transformers, "ca", "s"),
        (network.stores, "tank", "e"),
    ):
        table.loc[name, [f"{nominal}_nom_extendable", "capital_cost"]] = True, 15
    with pytest.raises(
        chp.InputError, match=r"(?s)'wind': p_nom_extendable.*run network.optimize\(\) first.*'tank'"
    ):
        chp.read(network)
    cost = optimise(network) - 15 * (
        network.generators.p_nom_opt["wind"]
        + network.transformers.s_nom_opt["ca"]
        + network.stores.e_nom_opt["tank"]
    )
    network.export_to_netcdf(tmp_path / "solved.nc")
    assert main(["price", str(tmp_path / "solved.nc"), "-o", str(tmp_path / "prices.nc")]) == 0
    assert "components (3) are at the optimal capacities" in capsys.readouterr().out
    assert chp.read(tmp_path / "prices.nc").lower_bound == approx(cost, rel=1e-7)


def test_the_result_of_another_network_is_refused():
    with pytest.raises(chp.InputError, match="another network"):
        chp.to_pypsa(chp.price(chp.read("example2")), coupled(0))


def small(load=(50, 80, 30), hours=1):
    """Coal at 10 emits a tonne for each MWh, and clean power costs 100."""
    n = pypsa.Network(snapshots=pd.date_range("2024-01-01", periods=len(load), freq=f"{hours}h"))
    n.snapshot_weightings.loc[:] = float(hours)
    n.add("Carrier", ["coal", "gas", "co2"], co2_emissions=[1, 0.2, -1])
    n.add("Bus", ["a", "gas"], carrier=["AC", "gas"])
    n.add("Load", "town", bus="a", p_set=list(load))
    n.add(
        "Generator",
        ["coal", "clean"],
        bus="a",
        p_nom=[60, 200],
        marginal_cost=[10, 100],
        carrier=["coal", ""],
    )
    return n


@pytest.mark.parametrize(("name", "sense"), [("co2", "<="), ("a", "<")])
def test_a_limit_on_emissions_outlives_resampling_and_windows(name, sense):
    network = small([50] * 8, hours=6)
    network.add("GlobalConstraint", name, sense=sense, constant=600)
    case = chp.read(network)
    with pytest.warns(chp.InputWarning, match="window alone"):
        day = chp.window(case, hours=24)
    for variant in (case, chp.resample(case, 12), chp.resample(case, 3), day):
        prices = chp.price(variant)
        assert (prices.power.sel(generator="coal") * prices.step_weight).sum() == approx(600)
    assert chp.to_pypsa(chp.price(case), network).global_constraints.mu[name] == approx(-90)
    with pytest.raises(chp.InputError, match="total over all days"):
        chp.price_days(case)


def test_a_loose_limit_is_no_equality_and_a_store_has_its_buss_carrier():
    network = small()
    network.add("Store", "tank", bus="gas", e_nom=1000, e_initial=1000)
    network.add("Link", "turbine", bus0="gas", bus1="a", p_nom=500, efficiency=0.5)
    network.add("GlobalConstraint", ["tight", "loose"], sense="<", constant=[10, 9000])
    # Each tonne gives 2.5 MWh from gas.
    assert chp.price(chp.read(network)).lower_bound == approx((160 - 25) * 100)


def test_an_unlimited_store_feeds_a_link_of_very_low_efficiency():
    network = small()
    network.add("Store", "mine", bus="gas", e_nom=np.inf, e_min_pu=-1, marginal_cost=0.01)
    network.add("Link", "burner", bus0="gas", bus1="a", p_nom=np.inf, efficiency=0.005)
    assert chp.price(chp.read(network)).lower_bound == approx(160 * 2)


def test_an_atmosphere_without_limits_over_a_year():
    network = small(hours=2920)
    network.remove("Generator", "coal")
    network.add("Bus", "air", carrier="co2")
    network.add("Store", "air", bus="air", e_nom=np.inf, e_min_pu=-1)
    network.add("Generator", "well", bus="gas", p_nom=1e6, marginal_cost=2)
    network.add(
        "Link", "turbine", bus0="gas", bus1="a", bus2="air", p_nom=500, efficiency=0.5, efficiency2=0.2
    )
    network.add("GlobalConstraint", "co2", sense="<=", constant=10 * 2920)
    network.optimize.add_load_shedding(buses=pd.Index(["a"]))
    assert chp.price(chp.read(network)).lower_bound == approx((25 * 4 + 135 * 100) * 2920)


def test_committable_candidates_of_a_solved_expansion():
    network = small([30, 30, 0])
    unit = {"bus": "a", "committable": True, "p_nom_extendable": True, "p_min_pu": 0.3, "p_nom_max": 60}
    network.add("Generator", "built", p_nom_min=60, ramp_limit_up=0.2, marginal_cost=5, **unit)
    costs = {"capital_cost": 999, "start_up_cost": 500, "stand_by_cost": 20}
    network.add("Generator", "not built", up_time_before=0, **costs, **unit)
    cost = optimise(network)
    schedule = chp.commit(chp.read(network), gap=0)
    assert schedule.cost == approx(cost) == 300
    assert chp.to_pypsa(schedule, network).statistics.opex().sum() == approx(cost)


def test_faults_of_the_case_are_named_with_what_is_unsupported():
    network = small()
    network.generators.loc["coal", "marginal_cost_quadratic"] = -1
    network.add("StorageUnit", "lake", bus="a", p_nom=5, inflow=-1)
    with pytest.raises(chp.InputError, match=r"(?s)quadratic.*inflow of storage 'lake'"):
        chp.read(network)
