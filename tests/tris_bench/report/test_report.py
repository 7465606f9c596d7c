import csv
import shutil

import pytest

from support import SMALL, tris
from tris_bench import load_results

NAMES = ["<script>alert(1)</script><img src", r"_\input{x} $a^b$ 5% & #1", "@SUM(A1)", "模型 é"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    methods = ("zf", "mrt", "oracle", "fp-admm")
    policies = [
        w for pair in zip(NAMES, methods, strict=True) for w in ("--policy", "=".join(pair))
    ]
    small = ["--episodes", 2, "--set", "episode_blocks=2", "--jobs", 1]
    assert tris("bench", *small, *policies, "--sweep", "noise_dbm=-90,-80", "--out", out).code == 0
    return out


@pytest.mark.slow
def test_every_figure_is_a_pdf(folder):
    figures = {path.name: path.read_bytes()[:5] for path in (folder / "figures").iterdir()}
    names = ("score-time", "distribution", "frontier", "sweep-noise_dbm")
    assert figures == {f"{name}.pdf": b"%PDF-" for name in names}


@pytest.mark.slow
def test_a_sweep_is_reported_where_no_policy_fits_its_base(tmp_path):
    sweep = ["--policy", "wmmse", "--set", "n_targets=0", "--sweep", "power_limit=total"]
    assert tris("bench", *SMALL, *sweep, "--out", tmp_path).code == 0
    assert [path.stem for path in (tmp_path / "figures").iterdir()] == ["sweep-power_limit"]
    assert "wmmse was not evaluated" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_names_stay_text_in_latex_and_csv(folder):
    latex = (folder / "table.tex").read_text(encoding="utf-8")
    assert r"\_\textbackslash{}input\{x\} \$a\textasciicircum{}b\$ 5\% \& \#1 & " in latex
    with (folder / "results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["policy"] for row in rows[:4]] == [*NAMES[:2], "'@SUM(A1)", NAMES[3]]
    assert float(rows[-1]["sweep_value"]) == -80


@pytest.mark.slow
def test_the_report_in_a_browser(folder):
    from playwright.sync_api import sync_playwright

    browsers = [
        path
        for name in ("chromium", "chromium-browser", "google-chrome")
        if (path := shutil.which(name))
    ]
    if not browsers:
        pytest.skip("needs Chromium or Chrome on the PATH")
    requests, complaints = [], []
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=browsers[0]) as browser,
    ):
        page = browser.new_page(offline=True, viewport={"width": 400, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto((folder / "report.html").as_uri())
        ranked, shown = (
            load_results(folder).tables[0].ranked(),
            page.locator("#results td.name span"),
        )
        assert shown.all_inner_texts() == [row.policy for row in ranked]
        assert sorted(shown.all_inner_texts()) == sorted(NAMES)
        score = ranked[0].score.value
        assert page.locator("#results td span").nth(1).inner_text() == f"{100 * score:.2f}"
        assert page.locator("script").count() == 0
        assert (
            page.evaluate("[...document.images].map(each => each.naturalWidth > 0)") == [True] * 4
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert not complaints and [url for url in requests if not url.startswith("data:")] == [page.url]
