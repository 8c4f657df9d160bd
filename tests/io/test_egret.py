import json
import re

import pandas as pd
import pytest
from pytest import approx

import chp
from chp.errors import InputWarning
from tests.effort import THOROUGH, seeds
from tests.egret_files import random_file

# Of Egret's tight formulation, which HiGHS solved with no gap, by seed.
EGRETS_COSTS = (
    *(16588.061819823, 31494.070224579, 14621.188161218, 14555.424246749, 15527.653131203, 16857.948866127),
    *(28750.979566348, 20110.479358018, 15351.075184988, 26967.534905461, 15807.143680183, 32305.636995178),
)
REFUSED = {
    "tiny_uc_1": (
        "regulation_up_requirement",
        "spinning_reserve_requirement",
        "flexible_ramp_up_requirement",
    ),
    "tiny_uc_7": ("regulation_up_requirement",),
    "tiny_uc_tc_7": ("regulation_up_requirement",),
    "tiny_uc_11": ("regulation_up_requirement", "startup_curve"),
    "tiny_uc_3": ("backup fuel",),
}


def read(tmp_path, content):
    (tmp_path / "day.json").write_text(json.dumps(content))
    return chp.read(tmp_path / "day.json")


@pytest.mark.parametrize("seed", seeds(1, len(EGRETS_COSTS)))
def test_the_least_cost_is_egrets(tmp_path, seed):
    assert chp.commit(read(tmp_path, random_file(seed)), gap=0).cost == approx(EGRETS_COSTS[seed], rel=1e-8)


def test_all_faults_are_named_at_once_in_the_files_keys(tmp_path):
    content = random_file(0)
    content["system"]["regulation_up_requirement"] = 5
    content["elements"]["generator"]["g1"]["p_max"] = "many"
    content["elements"]["load"]["town"]["p_load"]["values"].pop()
    with pytest.raises(chp.InputError) as caught:
        read(tmp_path, content)
    for words in (
        "day.json",
        "regulation_up_requirement",
        "p_max of generator 'g1'",
        "p_load of load 'town'",
    ):
        assert words in str(caught.value)


def test_a_fault_of_the_case_is_named_in_the_files_keys(tmp_path):
    content = random_file(0)
    content["elements"]["branch"]["ab"]["to_bus"] = "z"
    with pytest.raises(chp.InputError, match="to_bus of branch 'ab': unknown bus"):
        read(tmp_path, content)


def test_an_unknown_key_is_named(tmp_path):
    content = random_file(0)
    content["elements"]["generator"]["g1"]["ramp_up_60_min"] = 1
    with pytest.warns(InputWarning, match="ramp_up_60_min"):
        read(tmp_path, content)


def test_what_egret_alone_counts_as_reserve_is_named(tmp_path):
    content = random_file(1)
    content["system"]["reserve_requirement"] = 5
    with pytest.warns(InputWarning, match="reserve_requirement.*p_price"):
        read(tmp_path, content)


def test_a_product_of_0_mw_that_egret_counts_is_refused(tmp_path):
    content = random_file(0)
    content["system"]["spinning_reserve_requirement"] = 0
    with pytest.raises(chp.InputError, match=r"spinning_reserve_requirement.*even at 0 MW"):
        read(tmp_path, content)


def test_initial_hours_offline_are_rounded_only_for_the_start_type(tmp_path):
    content = random_file(1)
    content["system"]["time_period_length_minutes"] = 60
    content["elements"]["generator"]["g2"] |= {"initial_status": -1.6, "min_down_time": 2}
    unit = read(tmp_path, content).sel(generator="g2")
    assert (unit.initial_hours, unit.availability.values[:2].tolist()) == (2, [0, 1])


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("chp.case.limits.CELLS", 100)
    with pytest.raises(chp.InputError, match="limit"):
        read(tmp_path, random_file(0))


@pytest.mark.filterwarnings("ignore::chp.errors.InputWarning")
def test_known_values(data):
    for name, known in pd.read_csv(data / "egret" / "values.csv", index_col="case").iterrows():
        path = data / "egret" / f"{name}.json"
        if name in REFUSED:
            with pytest.raises(chp.InputError) as caught:
                chp.read(path)
            assert all(re.search(words, str(caught.value)) for words in REFUSED[name])
        elif pd.notna(known.hull_value) and (THOROUGH or "tiny" in name):
            assert chp.price(chp.read(path)).lower_bound == approx(known.hull_value, rel=1e-6)
        elif THOROUGH:
            assert chp.commit(chp.read(path), gap=1e-7).cost == approx(known.least_cost, rel=1e-6)
