"""A second kind of storage takes one file and its entry in the schema, and works in every operation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import chp
from tests.effort import only_if_thorough

TABLE = '    "flywheel": "flywheels",\n'
FIELDS = """
    _zone("flywheel_zone", "flywheel", "Where it stands"),
    _field("flywheel_power_max", "flywheel time?", "MW", None, "Most power either way", low=0),
"""
PARTICIPANT = """
import numpy as np

from chp.case import arrays
from chp.model.participant import BaseParticipant, Primal


class Flywheels(BaseParticipant):
    "What it takes in one step, it gives back in the next."

    kind = table = "flywheel"
    units_of_measure = {"flywheel_charge": "MW"}
    fixable = ("flywheel_charge",)
    lazy_rows = ("flywheel_limit",)

    def __init__(self, case):
        super().__init__(case)
        self.at = arrays.positions(case, "flywheel_zone")
        self.most = self.field("flywheel_power_max") * (np.arange(len(self.time)) < len(self.time) - 1)

    def primal(self, model):
        charge = model.add_variables(0, self.by_step(5 * self.most), name="flywheel_charge")
        model.add_constraints(charge <= self.by_step(self.most), name="flywheel_limit")
        return Primal({"energy": self.into_zones((1 * charge).shift(time=1).fillna(0) - charge, self.at)})

    def marginal(self, result, step):
        charge = result["flywheel_charge"].values[:, step]
        yield from ((self.names[i], self.at[i]) for i in np.flatnonzero(charge))
"""
# The flywheel moves 10 MWh from an hour at 10 to one at 80, where 20 MW of the dear plant are left.
USE = """
import chp

plant = {"committable": False, "power_max": 100}
case = chp.make_case(
    demand=[50, 130],
    generators={"cheap": plant | {"marginal_cost": 10}, "dear": plant | {"marginal_cost": 80}},
    flywheels={"wheel": {"power_max": 10}},
)
for name in ("case.nc", "tables/"):
    chp.write(case, name)
    assert chp.read(name).flywheel_power_max.item() == 10
schedule, prices = chp.commit(case), chp.price(case, start=0)
assert round(schedule.cost) == round(prices.lower_bound) == 60 * 10 + 100 * 10 + 20 * 80
assert schedule.flywheel_charge.units == "MW"
assert chp.verify(case, prices) and chp.verify(case, schedule)
assert not chp.verify(case, schedule.assign(flywheel_charge=2 * schedule.flywheel_charge))
assert chp.settle(case, schedule, prices).profit.sel(participant="wheel").round(6) == 10 * 70
assert chp.compare(case, rules=["relaxed"]).total_uplift.round(6) == 0
idle = schedule[["commitment"]].assign(flywheel_charge=0 * schedule.flywheel_charge)
assert round(chp.commit(case, given=idle).cost) == 150 * 10 + 30 * 80
assert "wheel" in chp.explain(case, prices, time=1).text
assert chp.price_days(case).flywheel_charge.values.round(6).tolist() == [[10, 0]]
"""


@only_if_thorough
def test_a_second_kind_of_storage(tmp_path):
    package = tmp_path / "chp"
    shutil.copytree(Path(chp.__file__).parent, package, ignore=shutil.ignore_patterns("*.nb?"))
    (package / "participants" / "flywheels.py").write_text(PARTICIPANT)
    schema = package / "case" / "schema.py"
    text = schema.read_text().replace("TABLES = {\n", "TABLES = {\n" + TABLE)
    schema.write_text(text.replace("for field in (\n", "for field in (" + FIELDS, 1))
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
