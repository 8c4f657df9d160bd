import logging
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import chp
from chp.analysis.statistics.headline import price_figures
from chp.errors import InputWarning
from tests.effort import seeds

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def random_network(seed):
    rng, steps = np.random.default_rng(seed), 6

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2024-01-01", periods=steps, freq=pick("h", "2h", "15min")))
    n.snapshot_weightings["objective"] = pick(1.0, 3.0, rng.uniform(0.5, 3, steps))
    n.snapshot_weightings["stores"] = pick(1.0, n.snapshot_weightings["objective"])
    n.add("Bus", list("abcd"), v_nom=[380, 380, 220, 380])
    n.add(
        "Line", "ab", bus0="a", bus1="b", x=rng.uniform(5, 30), s_nom=40, s_max_pu=rng.uniform(0.5, 1, steps)
    )
    n.add(
        "Transformer",
        ["ab", "ca"],
        bus0=["b", "c"],
        bus1=["c", "a"],
        x=rng.uniform(0.005, 0.02, 2),
        s_nom=50,
        tap_ratio=1.05,
        phase_shift=[0, 0.5 * (seed % 2)],
    )
    n.add("Link", "to d", bus0="a", bus1="d", p_nom=30, efficiency=0.9, marginal_cost=1)
    n.add("Link", "both ways", bus0="c", bus1="d", p_nom=10, p_min_pu=-1)
    for bus in "abcd":
        n.add("Load", bus, bus=bus, p_set=rng.uniform(10, 70, steps))
        n.add("Generator", f"peak {bus}", bus=bus, p_nom=200, marginal_cost=rng.uniform(80, 120))
        n.add("Generator", f"dump {bus}", bus=bus, p_nom=300, p_min_pu=-1, p_max_pu=0, marginal_cost=-60)
    n.add(
        "Generator",
        "wind",
        bus="b",
        p_nom=80,
        p_max_pu=rng.random(steps),
        ramp_limit_up=0.3,
        p_init=pick(np.nan, 10),
    )
    n.add("Generator", "retired", bus="b", p_nom=500, active=False)
    for i in range(5):
        on = rng.integers(2)
        n.add(
            "Generator",
            f"unit {i}",
            bus=pick(*"abcd"),
            committable=True,
            p_nom=rng.uniform(30, 90),
            p_min_pu=rng.uniform(0.1, 0.4),
            marginal_cost=rng.uniform(5, 150, steps),
            start_up_cost=rng.uniform(0, 900),
            shut_down_cost=rng.uniform(0, 300),
            stand_by_cost=rng.uniform(0, 200),
            min_up_time=rng.integers(4),
            min_down_time=rng.integers(4),
            up_time_before=on * rng.integers(1, 3),
            down_time_before=(1 - on) * rng.integers(3),
            p_init=pick(np.nan, 20),
            ramp_limit_up=pick(np.nan, 0.2, 0.5),
            ramp_limit_down=pick(np.nan, 0.2, 0.5),
            ramp_limit_start_up=pick(np.nan, 0.45, 0.8),
            ramp_limit_shut_down=pick(np.nan, 0.45, 0.8),
        )
    n.add(
        "StorageUnit",
        "store",
        bus="c",
        p_nom=20,
        max_hours=3,
        efficiency_store=0.9,
        efficiency_dispatch=0.85,
        standing_loss=0.03,
        marginal_cost=2,
        inflow=rng.uniform(0, 8, steps),
        spill_cost=1,
        state_of_charge_initial=60,
        cyclic_state_of_charge=pick(True, False),
    )
    return n


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_our_schedule_costs_what_pypsas_optimum_does(seed, tmp_path):
    network = random_network(seed)
    network.export_to_netcdf(tmp_path / "network.nc")
    assert network.optimize(log_to_console=False, solver_options={"mip_rel_gap": 0}) == ("ok", "optimal")
    case = chp.read(network if seed % 2 else tmp_path / "network.nc")
    assert chp.commit(case, gap=0).cost == approx(network.objective, rel=1e-7)


def awkward_network(seed):
    """A mesh with no spare generator at most buses, and with the oddities that PyPSA allows."""
    rng, steps = np.random.default_rng(seed), 4

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2024-01-01", periods=steps, freq="h"))
    n.snapshot_weightings["objective"] = pick(1.0, rng.uniform(0.1, 10, steps))
    n.add("Bus", list("abcdef"), carrier=pick("AC", "AC", "DC", "electricity"))
    for ends in ("ab", "bc", "cd", "da", "ac", "de"):
        x, r = (pick(0, *10 ** rng.uniform(-1, 1, 5)) for _ in range(2))
        n.add("Line", ends, bus0=ends[0], bus1=ends[1], x=x, r=r, s_nom=pick(8, 40, 90, np.inf))
    size, least, efficiency = pick(30, np.inf), pick(0, -0.5, -1), pick(1, 0.8, rng.uniform(0.7, 1.2, steps))
    n.add(
        "Link", "ef", bus0="e", bus1="f", p_nom=size, p_min_pu=least, efficiency=efficiency, marginal_cost=2
    )
    n.add("Load", ["c", "f"], bus=["c", "f"], p_set=rng.uniform(10, 60, (steps, 2)))
    n.add("Generator", "hydro", bus="a", p_nom=pick(150, np.inf), p_max_pu=[1, 1, pick(0, 1), 1])
    n.add("Generator", "peak", bus="c", p_nom=pick(70, np.inf), marginal_cost=pick(90, 4000))
    n.add("Generator", "in kW", bus="f", sign=1e-3, p_nom=9e4, marginal_cost=0.2, ramp_limit_up=0.5)
    buyer = {"sign": -2, "p_nom": 9, "marginal_cost": -rng.uniform(0, 300, steps), "p_init": 1}
    n.add("Generator", "buyer", bus=pick(*"bde"), ramp_limit_up=0.3, ramp_limit_down=0.6, **buyer)
    for name, size in (("coal", 50), ("unbuilt", 0)):
        on = rng.integers(2)
        n.add(
            "Generator",
            name,
            bus=pick(*"abcdef"),
            committable=True,
            sign=pick(1, 0.5),
            p_nom=size,
            p_min_pu=0.3,
            marginal_cost=20,
            start_up_cost=rng.uniform(0, pick(100, 50_000), steps),
            shut_down_cost=rng.uniform(0, 200, steps),
            stand_by_cost=rng.uniform(-100, 150, steps),
            min_up_time=rng.integers(4),
            min_down_time=rng.integers(4),
            up_time_before=on * rng.integers(1, 3),
            down_time_before=(1 - on) * rng.integers(3),
        )
    store = {"p_nom": pick(0, 10, np.inf), "sign": pick(1, 0.5), "efficiency_store": 0.8, "marginal_cost": 3}
    n.add(
        "StorageUnit", "store", bus=pick(*"bcf"), inflow=2, cyclic_state_of_charge=pick(True, False), **store
    )
    if rng.random() < 0.3:
        n.optimize.add_load_shedding()
    return n


def optimum(network):
    """Return PyPSA's optimum. `optimize` would fail on the angles of a line without impedance."""
    copy = network.copy()
    model = copy.optimize.create_model()
    assert model.solve("highs", io_api="direct", log_to_console=False, mip_rel_gap=0) == ("ok", "optimal")
    return model.objective.value


def cost(case):
    return chp.commit(case, gap=0).cost


def market(buses="ab", snapshots=(0,), **bus):
    """A network with 80 MW of load at the last bus, where power costs 70. At the first it costs 20."""
    n = pypsa.Network()
    n.set_snapshots(snapshots)
    n.add("Bus", list(buses), **bus)
    n.add("Generator", ["far", "near"], bus=[buses[0], buses[-1]], p_nom=100, marginal_cost=[20, 70])
    n.add("Load", "city", bus=buses[-1], p_set=80)
    return n


def read_without_warning(source):
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        return chp.read(source)


@pytest.mark.filterwarnings("ignore::chp.errors.InputWarning")
@pytest.mark.parametrize("seed", seeds(1, 8))
def test_an_awkward_network_costs_what_pypsas_optimum_does(seed):
    network = awkward_network(seed)
    assert cost(chp.read(network)) == approx(optimum(network), rel=1e-6)


def test_redispatch_far_dearer_than_any_offer_is_not_shed():
    """A thousandth of a's exports to c take the weak line, so each MW for b displaces 998 of them."""
    network = market("abc")
    network.add("Line", ["ab", "bc", "ac"], bus0=list("abc"), bus1=list("bca"), x=[1, 998, 1])
    network.lines["s_nom"] = [0.05, 500, 500]
    network.add("Load", "farm", bus="b", p_set=0.02)
    case = chp.read(network)
    assert cost(case) == approx(optimum(network))
    assert chp.price(case).energy_price.sel(zone="b").item() == approx(20 + 50 * 999)


def test_a_dear_start_for_a_small_shortage_is_not_shed():
    network = market("a")
    network.loads["p_set"] = 200.05
    unit = {"p_nom": 10, "marginal_cost": 90, "start_up_cost": 40_000, "up_time_before": 0}
    network.add("Generator", "reserve", bus="a", committable=True, **unit)
    assert cost(chp.read(network)) == approx(2000 + 7000 + 40_000 + 0.05 * 90)


def test_a_simple_network_keeps_the_usual_cap():
    assert read_without_warning(market("a")).price_cap == 10_000


def test_a_phase_shift_matters_only_if_it_drives_flow_round_a_loop():
    network = market(v_nom=[110, 20])
    network.add("Transformer", ["one", "two"], bus0="a", bus1="b", type="25 MVA 110/20 kV")
    assert network.transformer_types.phase_shift["25 MVA 110/20 kV"] == 150
    assert cost(read_without_warning(network)) == approx(50 * 20 + 30 * 70)
    assert "line_phase_shift" not in chp.read(network)


@pytest.mark.parametrize("carrier", ["AC", "DC", "electricity", "low voltage"])
def test_radial_lines_need_no_impedance(carrier):
    network = market("abc", carrier=carrier)
    network.add("Line", ["ab", "cb"], bus0=["a", "c"], bus1="b", s_nom=[np.inf, 30])
    assert cost(read_without_warning(network)) == approx(30 * 20 + 50 * 70)


def test_parallel_lines_without_impedance_both_fill():
    network = market()
    network.add("Line", ["thin", "thick"], bus0="a", bus1="b", s_nom=[10, 45])
    with pytest.warns(InputWarning, match="Line 'thick': closes a loop without impedance"):
        assert cost(chp.read(network)) == approx(55 * 20 + 25 * 70)


def test_series_are_matched_to_snapshots_by_label():
    network = market("a", range(3))
    network.loads_t.p_set = pd.DataFrame({"city": [30.0, 999, 10, 20]}, [2, 7, 0, 1])
    assert chp.read(network).demand.values.tolist() == [[10, 20, 30]]
    network.loads_t.p_set = network.loads_t.p_set.drop(1)
    with pytest.raises(chp.InputError, match="Load 'city': the series of p_set has no value for snapshot 1"):
        chp.read(network)


def test_a_lossy_link_run_backwards_keeps_pypsas_meaning():
    network = market()
    network.add("Link", "cable", bus0="b", bus1="a", p_nom=40, p_min_pu=-1, efficiency=0.5, marginal_cost=3)
    with pytest.warns(InputWarning, match="Link 'cable': runs backwards"):
        assert cost(chp.read(network)) == approx(20 * 20 + 40 * 70 - 40 * 3)


def test_buses_of_another_carrier_stay_out_of_the_overall_figures():
    with pytest.warns(InputWarning, match=r"Bus 'b': the carrier is not electricity \(H2\)"):
        prices = chp.price(chp.read(market(carrier=["AC", "H2"])))
    assert prices.zone_carrier.values.tolist() == ["", "H2"]
    assert (
        set(price_figures(prices).values())
        == {prices.energy_price[0, 0].item()}
        != {prices.energy_price[1, 0].item()}
    )


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_half_hours_over_a_clock_change(day):
    local = pd.date_range(f"{day} 01:30", periods=8, freq="30min", tz="Europe/Paris").tz_localize(None)
    network = market("a", local)
    network.snapshot_weightings *= 0.5
    with pytest.warns(InputWarning, match="a step counts as 0.5 h"):
        case = chp.read(network)
    assert case.time[0] == local[0]
    assert cost(chp.window(case, hours=3)) == approx(3 * 80 * 20)


def test_numbered_snapshots_take_their_length_from_the_weightings():
    network = market("a", range(4))
    network.snapshot_weightings *= 0.25
    assert read_without_warning(network).step_hours == 0.25


def test_a_file_is_read_offline_and_the_users_settings_come_back(tmp_path, monkeypatch):
    option, allowed = "general.allow_network_requests", []
    market().export_to_netcdf(tmp_path / "grid.nc")
    path = (tmp_path / "grid.nc").rename(tmp_path / "grid.nc4")
    monkeypatch.setattr(
        "pypsa.network.io._check_for_update", lambda *_: allowed.append(pypsa.get_option(option))
    )
    level = logging.root.level
    with pypsa.option_context(option, True):
        assert chp.read(path).demand.sum() == 80
        assert (allowed, pypsa.get_option(option), logging.root.level) == ([False], True, level)


def test_faults_name_the_file_and_the_component(tmp_path):
    network = market()
    network.add("Load", "lost", bus="z", p_set=1)
    network.add("Generator", "endless", bus="a", p_nom=np.inf, committable=True)
    network.export_to_netcdf(tmp_path / "grid.nc")
    with pytest.raises(chp.InputError, match=r"(?s)grid.nc: .*'endless': an infinite p_nom.*unknown bus 'z'"):
        chp.read(tmp_path / "grid.nc")


def test_what_is_not_supported_is_refused_by_name():
    network = random_network(0)
    network.add("Store", "tank", bus="a", e_nom=5, marginal_cost_storage=1)
    network.add("Generator", "curved", bus="a", p_nom=5, marginal_cost_quadratic=-0.1)
    network.add("Link", "chp", bus0="a", bus1="b", bus2="c", p_nom=5, committable=True)
    with pytest.raises(chp.InputError) as caught:
        chp.read(network)
    for words in (
        "Store 'tank': marginal_cost_storage",
        "'curved': a marginal_cost_quadratic below 0",
        "'chp': committable",
    ):
        assert words in str(caught.value)


def test_public_networks(data):
    prices = chp.price(chp.read(data / "pypsa" / "scigrid-de.nc"))
    assert (prices.status, prices.lower_bound) == ("optimal", approx(6684817.3236, rel=1e-7))
    with pytest.raises(chp.InputError, match=r"p_nom_extendable is not supported.*investment problem"):
        chp.read(data / "pypsa" / "ac-dc-meshed.nc")
