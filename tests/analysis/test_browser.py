"""Reports in a real browser, on a phone's screen and a desktop's."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import chp
from tests.analysis.results import result

pytest.importorskip("matplotlib")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
)
FLAGS += " disable-sync allow-file-access-from-files dump-dom"
SCREENS = {"phone": (390, 844), "desktop": (1280, 800)}
# A report runs no scripts, so a page around it takes the measurements.
MEASURE = """<script>onload = () => {
  const measured = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, shown = each => each.getBoundingClientRect().width > 0;
    const texts = [...page.querySelectorAll("svg text")].filter(shown);
    const outside = each => {
      const box = each.getBoundingClientRect(), chart = each.closest("svg").getBoundingClientRect();
      return box.left < chart.left - 3 || box.right > chart.right + 3 || box.bottom > chart.bottom + 3;
    };
    return {
      name: frame.name,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      room: frame.height - page.querySelector("section").getBoundingClientRect().top,
      charts: [...page.querySelectorAll("svg")].filter(shown).length,
      figures: page.querySelectorAll("figure").length,
      smallest: Math.min(...texts.map(each => {
        const matrix = each.getScreenCTM();
        return parseFloat(getComputedStyle(each).fontSize) * Math.hypot(matrix.a, matrix.b);
      })),
      cut: texts.filter(outside).map(each => each.textContent),
    };
  });
  document.body.textContent = JSON.stringify(measured);
}</script>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome")
def test_reports_fit_the_screen_and_their_charts_can_be_read(tmp_path):
    book = chp.read("auction")
    results = {
        "book": chp.price(book, "european"),
        "comparison": chp.compare(book, rules=["convex-hull", "european"]),
        "zones": result(
            {f"a bus with a very long name, number {i}": [i, 2 * i] for i in range(50)}, "2016-07-01"
        ),
    }
    frames = ""
    for name, each in results.items():
        chp.report(each, tmp_path / f"{name}.html")
        for screen, (width, height) in SCREENS.items():
            frames += (
                f'<iframe name="{name} {screen}" src="{name}.html" width={width} height={height}></iframe>'
            )
    (tmp_path / "all.html").write_text(frames + MEASURE)
    flags = [*FLAGS.split(), f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags), (tmp_path / "all.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    measured = json.loads(html.unescape(re.search(r"<body>(.*)</body>", page, re.DOTALL)[1]))
    assert len(measured) == len(results) * len(SCREENS)
    for each in measured:
        assert (each["overflow"], each["cut"]) == (0, []), each
        assert each["charts"] == each["figures"] > 0 and each["smallest"] >= 9.5, each
        assert each["room"] > 250, each
