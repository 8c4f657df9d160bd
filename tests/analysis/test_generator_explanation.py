import numpy as np
import pytest
import xarray as xr
from pytest import approx

import chp
from chp.cli import main
from tests.analysis.results import town
from tests.effort import seeds
from tests.synthetic import random_market

AMOUNTS = ["revenue", "cost", "profit", "best_profit", "uplift", "make_whole"]


def test_a_plant_that_runs_at_a_loss():
    """It sells 40 MW at 30 and 60 at 45. Without it, 30 and 60 MW are shed."""
    case = town()
    why = chp.explain(case, chp.price(case), generator="mid")
    assert [float(why[name]) for name in AMOUNTS] == approx([3900, 4200, -300, 0, 300, 300])
    assert why.commitment.values.tolist() == [0, 1, 1] and not why.best_commitment.any()
    for words in ("on in steps 2 through 3", "less cost with it", "-1,200.00 for starts", "shed 90 MWh more"):
        assert words in why.text


def test_a_marginal_plant_keeps_its_output():
    case = town()
    why = chp.explain(case, chp.price(case), generator="base")
    assert why.best_power.values == approx([70, 100, 100]) and why.uplift == approx(100)
    assert "would choose to run then" in why.text and "change its output in 1 step" in why.text


def test_a_plant_that_stays_off():
    case = town(old={"power_min": 20, "power_max": 50, "marginal_cost": 70, "startup_cost": 900})
    text = chp.explain(case, chp.price(case, "fixed-commitment"), generator="old").text
    assert "does not run, because running would earn it no more" in text and "costs it 70.00" in text
    high = chp.price(case, chp.Rule("high", lambda case, schedule: [20, 30, 100]))
    why = chp.explain(case, high, generator="old")
    assert "less cost without it, although it would have earned 600.00" in why.text
    assert why.cost_change_if_best == approx(900 + 20 * (70 - 30))


def test_a_users_schedule_is_not_called_the_cheapest():
    case = town()
    early = xr.DataArray([[1, 1, 1], [1, 1, 1]], {"generator": ["base", "mid"], "time": [1, 2, 3]})
    prices = chp.price(case, chp.Rule("flat", lambda case, schedule: [20, 60, 60]))
    why = chp.explain(case, prices, generator="mid", schedule=early)
    assert "because the schedule has it on" in why.text and "would cost 400.00 less" in why.text


@pytest.mark.parametrize("seed", seeds(1, 40))
def test_a_generators_amounts_equal_the_settlements(seed):
    case = random_market(np.random.default_rng(seed))
    schedule, prices = chp.commit(case), chp.price(case)
    settlement = chp.settle(case, schedule, prices)
    for name in case.generator.values:
        why = chp.explain(case, prices, generator=name, schedule=schedule)
        theirs = settlement[AMOUNTS].sel(participant=name).to_array().values
        assert np.allclose(why[AMOUNTS].to_array(), theirs, atol=0.006), why.text


def test_a_generator_is_explained_in_a_comparison_a_study_and_the_command_line(tmp_path, capsys):
    case, rules = town(), ["convex-hull", "fixed-commitment"]
    compared = chp.compare(case, rules=rules)
    for rule, loss in zip(rules, (300, 1600), strict=True):
        assert chp.explain(case, compared.sel(rule=rule), generator="mid").profit == approx(-loss)
    days = case.assign(step_hours=12.0)
    study = chp.compare_days(days, rules=rules, progress=False).sel(rule="fixed-commitment")
    assert chp.explain(days, study, generator="mid").uplift == approx(
        study.uplift.sel(participant="mid").max()
    )
    chp.write(case, tmp_path / "town.nc")
    assert main(["explain", str(tmp_path / "town.nc"), "--generator", "base"]) == 0
    assert "base is on in steps 1 through 3" in capsys.readouterr().out
    with pytest.raises(chp.InputError, match=r"unknown generator 'mif'.*'mid'"):
        chp.explain(case, chp.price(case), generator="mif")
