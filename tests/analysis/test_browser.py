"""Reports in a real browser, on a phone's screen and a desktop's."""

import html
import io
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import chp
from tests.analysis.results import AWKWARD, result, ring, town

pytest.importorskip("matplotlib")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
)
FLAGS += " disable-sync allow-file-access-from-files dump-dom"
SCREENS = {"phone": (390, 844), "desktop": (1280, 800)}
# A page around the reports measures them, and uses them as a reader would.
PROBE = (Path(__file__).parent / "probe.js").read_text()


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """Open the reports in the browser, and return what probe.js measured in each frame, by its name."""
    if BROWSER is None:
        pytest.skip("needs Chromium or Chrome")
    folder, book = tmp_path_factory.mktemp("reports"), chp.read("auction")
    case = town(**{AWKWARD[3]: {"power_max": 5}, AWKWARD[4]: {"power_max": 5}})
    zones = {f"a bus with a very long name, number {i}": [i, 2 * i] for i in range(50)}
    rules = ["convex-hull", "fixed-commitment", "economic-dispatch", "fast-start"]
    chp.report(chp.compare(case, rules=rules), folder / "rules.html")
    chp.report(chp.compare(book, rules=["convex-hull", "european"]), folder / "book.html", case=book)
    chp.report(chp.price(ring(20)), folder / "grid.html")
    chp.report(result(zones, "2016-07-01"), folder / "zones.html")
    frames = '<iframe name="rules without scripts" src="rules.html" sandbox="allow-same-origin"></iframe>'
    for name in ("rules", "book", "grid", "zones"):
        for screen, (width, height) in SCREENS.items():
            frames += (
                f'<iframe name="{name} {screen}" src="{name}.html" width={width} height={height}></iframe>'
            )
    (folder / "all.html").write_text(f"{frames}<script>{PROBE}</script>")
    flags = [*FLAGS.split(), f"user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    command = [BROWSER, *(f"--{flag}" for flag in flags), (folder / "all.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", page, re.DOTALL)[1]))


def test_reports_fit_the_screen_and_their_controls_work(seen):
    """One test, so that the pages are built once however the tests are spread over processes."""
    assert len(seen) == 9
    for name, frame in seen.items():
        assert (frame["overflow"], frame["cut"], frame["error"]) == (0, [], ""), name
        assert frame["charts"] == frame["figures"] > 0, name
        assert name.endswith("scripts") or (frame["smallest"] >= 9.5 and frame["room"] > 250), (name, frame)
    assert seen["rules without scripts"]["controls"] == 0 < seen["rules phone"]["controls"]
    for screen in SCREENS:
        check_comparison(seen[f"rules {screen}"])
        check_book(seen[f"book {screen}"])
        assert seen[f"grid {screen}"]["onMap"] == "b3 to b4: congested, rent 1,538"
        assert seen[f"zones {screen}"]["onHeatmap"].splitlines() == [
            "2016-07-01 01:00 CEST",
            "a bus with a very long name, number 49: 98",
            "Click to see why.",
        ]


def check_comparison(frame):
    assert frame["billsFit"]
    assert frame["onChart"].splitlines() == [
        "3",
        "fixed-commitment: 30",
        "convex-hull: 45",
        "Click to see why.",
    ]
    assert frame["opened"] == "45.00 in step 3"
    assert frame["bills"] == sorted(frame["bills"], reverse=True) != frame["billsBefore"]
    assert frame["withRule"] > 3 and frame["withoutRule"] == 0 and frame["withRuleAgain"] == frame["withRule"]
    table = pd.read_csv(io.StringIO(frame["download"]), index_col=0)
    assert list(table.columns) == ["convex-hull", "economic-dispatch"]
    assert table.loc[f"'{AWKWARD[3]}", "convex-hull"] == table.loc[AWKWARD[4], "convex-hull"] == 5 * 25


def check_book(frame):
    assert frame["opened"] == "Why coal is paradoxically rejected under european"
    assert "european: 70" in frame["onChart"] and "european" not in frame["afterLegend"]
    assert "convex-hull: 51" in frame["afterLegend"] and not frame["boxAfterLegend"]
