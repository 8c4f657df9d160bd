import numpy as np
import pandas as pd
import pytest
from pytest import approx

import chp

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


@pytest.mark.parametrize("seed", range(6))
def test_our_schedule_costs_what_pypsas_optimum_does(seed, tmp_path):
    network = random_network(seed)
    network.export_to_netcdf(tmp_path / "network.nc")
    assert network.optimize(log_to_console=False, solver_options={"mip_rel_gap": 0}) == ("ok", "optimal")
    case = chp.read(network if seed % 2 else tmp_path / "network.nc")
    assert chp.commit(case, gap=0).cost == approx(network.objective, rel=1e-7)


def test_what_is_not_supported_is_refused_by_name():
    network = random_network(0)
    network.add("Store", "tank", bus="a", e_nom=5)
    network.add("Generator", "curved", bus="a", p_nom=5, marginal_cost_quadratic=0.1)
    network.add("Link", "chp", bus0="a", bus1="b", bus2="c", p_nom=5, committable=True)
    network.transformers.loc["ca", "phase_shift"] = 5.0
    with pytest.raises(chp.InputError) as caught:
        chp.read(network)
    for words in (
        "Store 'tank'",
        "'curved': marginal_cost_quadratic",
        "'chp': bus2",
        "'chp': committable",
        "'ca': phase_shift",
    ):
        assert words in str(caught.value)


def test_public_networks(data):
    prices = chp.price(chp.read(data / "pypsa" / "scigrid-de.nc"))
    assert (prices.status, prices.lower_bound) == ("optimal", approx(6684817.3236, rel=1e-7))
    with pytest.raises(chp.InputError, match=r"p_nom_extendable is not supported.*investment problem"):
        chp.read(data / "pypsa" / "ac-dc-meshed.nc")
