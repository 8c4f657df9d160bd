"""Whatever is lost between PyPSA and chp, of a network or of a result, gives a warning or an error."""

import warnings

import pytest

import chp
from tests.effort import only_if_thorough

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

ENDS = {"bus0": "a", "bus1": "b"}
CANDIDATES = {
    "Generator": {"bus": "a", "p_nom_extendable": True},
    "StorageUnit": {"bus": "a", "p_nom_extendable": True},
    "Store": {"bus": "a", "e_nom_extendable": True},
    "Link": ENDS | {"p_nom_extendable": True},
    "Line": ENDS | {"x": 10, "s_nom_extendable": True},
    "Transformer": ENDS | {"x": 0.1, "s_nom": 1, "s_nom_extendable": True},
}


def grid():
    network = pypsa.Network(snapshots=range(2))
    network.add("Bus", ["a", "b"], v_nom=220)
    network.add("Line", ["east", "west"], x=10, r=4, s_nom=100, **ENDS)
    network.add("Load", "city", bus="b", p_set=[60, 90])
    network.add("Generator", "coal", bus="a", p_nom=150, marginal_cost=30)
    return network


def solved(network, **options):
    assert network.optimize(log_to_console=False, **options)[0] == "ok"
    return network


def warned(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", chp.InputWarning)
        function(*arguments, **keywords)
    return "\n".join(str(warning.message) for warning in caught if warning.category is chp.InputWarning)


def test_components_that_came_after_the_solve(tmp_path):
    network = solved(grid())
    network.generators.loc["coal", "p_nom_extendable"] = True
    assert "Generator 'coal': was not extendable in the last solve" in warned(chp.read, network)
    for kind, attributes in CANDIDATES.items():
        network.add(kind, "late", **attributes)
    with pytest.raises(chp.InputError, match="the last solve did not size it") as caught:
        chp.read(network)
    network.export_to_netcdf(tmp_path / "grid.nc")
    of_file = warned(chp.read, tmp_path / "grid.nc")
    assert "Generator 'coal': is extendable, but its p_nom_opt is just its p_nom" in of_file
    for kind in CANDIDATES:
        assert f"{kind} 'late'" in str(caught.value)
        assert f"{kind} 'late': is extendable, and is read at its" in of_file


def test_an_ordinary_solve_leaves_nothing_to_warn_of():
    network = grid()
    for kind in ("Generator", "StorageUnit", "Store", "Link", "Line"):
        network.add(kind, f"dear {kind}", capital_cost=1e4, **CANDIDATES[kind])
    unit = {"committable": True, "min_up_time": 2, "min_down_time": 2, "ramp_limit_up": 0.5, "e_sum_max": 90}
    network.add("Generator", "gas", bus="b", p_nom=50, marginal_cost=60, carrier="gas", **unit)
    network.add("Generator", "modules", capital_cost=1, p_nom_mod=7, p_nom_set=7, **CANDIDATES["Generator"])
    network.add("Carrier", "gas", co2_emissions=1)
    network.add("GlobalConstraint", "cap", sense="<=", constant=50)
    assert warned(chp.read, solved(network)) == ""


@only_if_thorough
def test_line_losses_give_a_warning_until_the_results_are_replaced(tmp_path):
    network = solved(grid(), transmission_losses=True)
    network.export_to_netcdf(tmp_path / "grid.nc")
    for source in (network, tmp_path / "grid.nc"):
        [told] = warned(chp.read, source).splitlines()
        assert "Line 'east', 'west': its results show losses" in told
    assert warned(chp.read, chp.to_pypsa(chp.commit(chp.read(network)), network)) == ""


def test_options_of_the_solve_that_the_tables_do_not_hold():
    def quota(network, snapshots):
        network.model.add_constraints(network.model["Generator-p"].sum() <= 999, name="Generator-quota")

    network = grid()
    network.generators["committable"] = True
    told = warned(chp.read, solved(network, extra_functionality=quota, linearized_unit_commitment=True))
    assert "left out: 'Generator-quota'" in told and "'coal': was solved with linearized" in told
    network = grid()
    network.optimize.optimize_security_constrained(log_to_console=False)
    [told] = warned(chp.read, network).splitlines()
    assert "security constraints" in told
    network.add("Store", "tank", bus="a", e_nom=9, e_initial=9)
    network.optimize.optimize_with_rolling_horizon(horizon=1, log_to_console=False)
    assert "covered 1 of the 2 snapshots. If that was a rolling horizon" in warned(chp.read, network)


def test_a_series_of_an_unknown_component_warns_and_an_investment_period_is_refused():
    network = grid()
    network.generators_t.p_max_pu["Coal"] = 0.5
    assert "Generator 'Coal': there is no such Generator" in warned(chp.read, network)
    network.add("GlobalConstraint", "cap", investment_period=2030)
    with pytest.raises(chp.InputError, match="'cap': investment_period"):
        chp.read(network)


def test_what_pypsas_tables_cannot_show_of_a_result():
    network = grid()
    case = chp.read(network)
    prices = chp.price(case)
    assert warned(chp.to_pypsa, prices, network) == ""
    stopped = chp.commit(case).assign_attrs(status="time_limit")
    assert "schedule's status is time_limit" in warned(chp.to_pypsa, prices, network, schedule=stopped)
    told = warned(chp.to_pypsa, chp.commit(case.assign(demand=1.1 * case.demand)), network)
    assert told.startswith("Bus 'b': the result does not balance")
    network.generators[["p_nom", "p_min_pu"]] = 80.0, 1.0
    shed, spilled = warned(chp.to_pypsa, chp.commit(chp.read(network)), network).splitlines()
    assert "sheds load there, up to 10 MW" in shed and "spills power there, up to 20 MW" in spilled


def test_what_is_not_one_network_or_one_result_is_refused():
    network = grid()
    prices = chp.price(chp.read(network))
    collection = pypsa.NetworkCollection([network], index=["only"])
    for thing in (collection, network.components["Bus"], pypsa.Network(), pypsa.Network, None):
        with pytest.raises(chp.InputError):
            chp.read(thing)
        with pytest.raises(chp.InputError):
            chp.to_pypsa(prices, thing)
    parts = (prices.isel(time=0), prices.isel(generator=0), prices[["energy_price"]], prices.energy_price)
    for thing in (*parts, prices.expand_dims(run=2), network, None):
        with pytest.raises(chp.InputError):
            chp.to_pypsa(thing, network)
