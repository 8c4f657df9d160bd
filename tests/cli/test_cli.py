import os
import subprocess
import sys

import pytest
import xarray as xr
from pytest import approx

import chp
from chp.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()

    return run


def test_price_prints_a_summary_and_progress_apart(run):
    out, err = run("price example2 -o prices.nc")
    assert "Status: optimal" in out
    assert "22.50" in out
    assert "lower bound" in err
    assert "22.50" not in err
    assert chp.read("prices.nc").lower_bound == approx(837.5)
    assert run("price example2 -q --start prices.nc --oracle milp --method kelley").err == ""


def fits_a_screen(printed):
    lines = (printed.err + printed.out).splitlines()
    return len(lines) <= 45 and max(map(len, lines)) <= 100


def test_a_summary_fits_a_screen_and_leads_with_the_answer(run):
    printed = run("price europe --hours 30")
    assert fits_a_screen(printed) and printed.out.splitlines()[1].startswith("Convex hull prices: ")
    buses = [f"a bus with a rather long name, which is number {i}" for i in range(300)]
    stuck = {"power_max": 9, "power_min": 5, "startup_limit": 1, "zone": buses[0]}
    lines = {bus: {"from": buses[0], "to": bus, "reactance": 1, "capacity": 0.5} for bus in buses[1:]}
    generators = {f"g{i}": stuck for i in range(20)} | {"big": {"zone": buses[0], "power_max": 999}}
    chp.write(chp.make_case(demand=dict.fromkeys(buses, 1), generators=generators, lines=lines), "grid.nc")
    printed = run("price grid.nc")
    assert fits_a_screen(printed) and "there are more warnings" in printed.err
    assert all(
        f"! {alarm}" in printed.out
        for alarm in ("In all 149.5 MWh of load shed", "299 prices are at the cap", "11 warnings")
    )


def test_progress_is_one_line_on_a_terminal_and_a_table_on_request(run, monkeypatch):
    assert run("price example5 --verbose").err.split()[:3] == ["iter", "lower", "bound"]
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    live = run("price example5").err
    assert "\n" not in live and "gap" in live and live.endswith("\r\x1b[K")


@pytest.mark.parametrize(
    ("line", "meant"), [("prise europe", "price"), ("price europe --time-limt 3", "--time-limit")]
)
def test_a_misspelt_command_or_flag_gets_a_suggestion(line, meant, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(line.split())
    assert f"did you mean '{meant}'?" in capsys.readouterr().err


def test_an_order_book_from_tables_to_the_comparison(run):
    run("convert auction book/")
    assert "gives up 4,000.00 EUR of welfare" in run("compare book").out
    run("price book --rule european -o european.nc")
    assert "paradoxically rejected" in run("settle book european.nc european.nc").out
    assert run("explain book --order coal").out.startswith("Order coal is paradoxically rejected")


def test_a_binding_cap_is_reported_by_zone_step_and_megawatts(run):
    chp.write(chp.make_case(demand={"north": [5, 17.5]}, generators={"g": {"power_max": 10}}), "short.nc")
    assert "north, step 2: 7.5 MW of load shed at the price cap" in run("price short.nc").out


def test_an_early_stop_writes_its_best_and_exits_3(run):
    assert (
        "these prices are not optimal"
        in run("price belgium --hours 12 --iteration-limit 2 -o best.nc", 3).out
    )
    assert chp.read("best.nc").status == "iteration_limit"


def test_bad_input_exits_2_and_leaves_the_output_alone(run, tmp_path):
    case = chp.read("example2")
    case.assign(
        power_min=case.power_min + 45, generator_zone=("generator", ["system", "mars", "system"])
    ).to_netcdf("bad.nc")
    (tmp_path / "cut.json").write_text('{"time_periods": ')
    (tmp_path / "junk.nc").write_text("not NetCDF")
    (tmp_path / "out.nc").write_text("precious")
    assert run("price bad.nc -o out.nc", 2).err.startswith("chp: bad.nc: 3 problems")
    for source, words in (
        ("cut.json", "not valid JSON"),
        ("junk.nc", "not a readable NetCDF"),
        ("belgum", "did you mean 'belgium'"),
    ):
        assert words in run(f"price {source} -o out.nc", 2).err
    assert "would replace the case" in run("price bad.nc -o bad.nc", 2).err
    assert (tmp_path / "out.nc").read_text() == "precious"


def test_an_unwritable_output_is_found_before_the_solve(run):
    assert (
        run("price belgium -o nowhere/prices.nc", 2).err
        == "chp: nowhere/prices.nc: cannot write: No such file or directory\n"
    )


def test_from_schedule_to_settlement_and_verification(run):
    assert "950" in run("commit example2 -o schedule.nc").out
    run("price example2 -o prices.nc")
    assert "112.50" in run("settle example2 schedule.nc prices.nc").out
    table = run("compare example2 --schedule schedule.nc -o compare.nc").out
    assert all(
        rule in table
        for rule in ("convex-hull", "economic-dispatch", "fixed-commitment", "relaxed", "primal-dual")
    )
    assert "recovers start-up 100.00" in run("explain example2 prices.nc").out
    assert "22.5000" in run("ranges example5 --time 3").out
    for result in ("schedule.nc", "prices.nc", "compare.nc"):
        assert run(f"verify example2 {result}").out.endswith("verified\n")
    prices = chp.read("prices.nc")
    chp.write(prices.assign(energy_price=prices.energy_price + 1), "changed.nc")
    assert "FAIL  lower bound" in run("verify example2 changed.nc", 1).out
    assert "another case" in run("verify scarf prices.nc", 2).err


def test_a_users_own_commitment(run):
    xr.Dataset({"commitment": ("generator", [1, 0, 1])}, {"generator": ["U1", "U2", "U3"]}).to_netcdf(
        "mine.nc"
    )
    assert "5 MW of load shed" in run("commit example2 --given mine.nc").out
    assert "10,000.00" in run("price example2 --rule fixed-commitment --schedule mine.nc").out


def test_many_runs_and_benchmarks(run, tmp_path):
    chp.write(chp.read("belgium").isel(generator=slice(5)), "small.nc")
    assert "2014-02-12" in run("days small.nc --step-hours 6 --look-ahead 6 --resume saved -o days.nc").out
    assert len(list((tmp_path / "saved").iterdir())) == 6
    assert "837.50" in run("scenarios example2 scarf -o both.nc").out
    assert "kelley" in run("benchmark methods scarf --only level kelley --plot methods.svg").out
    assert "384.125" in run("benchmark formulations scarf --only default one-bin").out
    assert (tmp_path / "methods.svg").exists()


def test_check_convert_and_cases(run):
    run("convert belgium half.nc --hours 6 --step-hours 0.5")
    assert "12 x 0.5 h, 1 zone, 62 generators" in run("check half.nc").out
    assert "Europe (synthetic)" in run("cases").out


def python(code, **env):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | env, check=True
    )


def test_help_imports_no_numerical_library():
    code = "import sys, chp.cli\ntry: chp.cli.main(['--help'])\nfinally: print(*sys.modules)"
    loaded = set(python(code).stdout.split())
    assert "chp.cli" in loaded
    assert not loaded & {"numpy", "pandas", "xarray", "scipy", "numba", "linopy", "highspy", "dask"}


def test_a_small_case_compiles_nothing_and_a_large_one_says_that_it_does(tmp_path):
    code = "import chp; print(chp.price(chp.read('example2')).energy_price.item())"
    small = python(code, NUMBA_CACHE_DIR=str(tmp_path))
    assert (float(small.stdout), small.stderr) == (22.5, "")
    assert float(python(code, NUMBA_DISABLE_JIT="1").stdout) == 22.5
    # It says so before it compiles, which is all that this waits for.
    code = "import chp; chp.price(chp.read('belgium'))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", code], env=environment, stderr=subprocess.PIPE) as large:
        assert b"compiling" in large.stderr.readline()
        large.kill()
    chp.price(chp.read("belgium"))
    assert "compiling" not in python(code).stderr


def test_units_that_go_to_the_milp_are_counted(run):
    for command in ("price", "days"):
        assert '1 because of oracle="milp"' in run(f"{command} example2 --oracle milp").out
    assert "MILP" not in run("price example2").out


def test_a_forced_loss_is_shown_although_it_is_no_uplift(run):
    cheap = {f"g{i}": {"power_max": 10, "marginal_cost": 20} for i in range(20)}
    forced = {"power_min": 10, "power_max": 10, "marginal_cost": 70, "must_run": True}
    chp.write(chp.make_case(demand=55, generators=cheap | {"forced": forced}), "case.nc")
    run("price case.nc -o prices.nc")
    run("commit case.nc -o schedule.nc")
    out = run("settle case.nc schedule.nc prices.nc").out
    assert "the uplift is 0.00. Making losers whole takes 500.00." in out
    assert out.partition("make-whole\n")[2].startswith("forced")


def test_slips_on_the_command_line_say_what_to_do(run):
    run("price example2 -o prices.nc")
    run("commit example2 -o schedule.nc")
    assert "a schedule from chp commit is needed" in run("settle example2 prices.nc schedule.nc", 2).err
    assert "--step-hours, give the same" in run("explain example2 prices.nc --step-hours 0.5", 2).err
    assert "under 2 rules" in run("compare example2 --rules convex-hull,relaxed").out


def test_one_price_at_many_buses_is_said_once(run):
    buses = [f"b{i}" for i in range(40)]
    lines = {bus: {"from": "b0", "to": bus, "reactance": 1, "capacity": 99} for bus in buses[1:]}
    plant = {"zone": "b0", "power_max": 99, "marginal_cost": 25}
    chp.write(
        chp.make_case(demand=dict.fromkeys(buses, [1] * 12), generators={"g": plant}, lines=lines), "grid.nc"
    )
    assert ["everywhere", *["25.00"] * 3, "1"] in map(str.split, run("price grid.nc").out.splitlines())


def test_a_loose_tolerance_does_not_claim_more_than_it_proves(run):
    assert "need less uplift, by more than" in " ".join(run("price belgium --hours 24 --tol 0.5").out.split())
