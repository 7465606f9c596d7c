"""Every snippet of the README, the docs and the commands' help runs."""

import pkgutil
import re
import shlex
import shutil
from functools import cache

import pytest

from support import DATA, ROOT, tris
from tris_gym import Scenario

pytestmark = pytest.mark.usefixtures("in_tmp")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
# Appended, so that a command which takes minutes is tried at a small size.
SMALLER = {
    "bench": "--jobs 1 --episodes 1 --set episode_blocks=2",
    "train": "--steps 1024 --validation-blocks 10",
    "solve": "--jobs 1 --blocks 2",
    "render": "--set episode_blocks=2",
    "dataset": "--episodes 1",
    "audit": "--cases 1 --jobs 1",
    "paper": "--quick --jobs 1",
    "speed": "--quick --only loading",
}
# These have tests of their own: CI itself, test_wheel, test_examples and test_scale.
TESTED_ELSEWHERE = re.compile(r"make |pip install |python examples/|dask |.* --scheduler ")


def run_command(line):
    words = shlex.split(line, comments=True)
    assert words[0] == "tris", line
    smaller = SMALLER[words[1]].split()
    if "--repeat" in words:
        smaller = ["--jobs", "1"]
    elif "episode_blocks" in line:
        smaller = ["--jobs", "1", "--episodes", "1"] if words[1] == "bench" else []
    run = tris(*words[1:], *smaller)
    assert run.code == 0, f"{line}\n{run.err}"


@pytest.fixture
def brief_tuning(monkeypatch):
    """Tune the constant actions at a small size too, and keep none of what is found."""
    for module, tuned in (("fixed_aim", "aim"), ("fixed_priorities", "priorities")):
        name = f"tris_baselines.policies.{module}.best_constant_{tuned}"
        monkeypatch.setattr(name, cache(pkgutil.resolve_name(name).__wrapped__))
        monkeypatch.setattr(f"tris_baselines.policies.{module}.TUNING_BLOCKS", 20)
    monkeypatch.setattr("tris_baselines.policies.fixed_aim.CANDIDATES", 10)
    monkeypatch.setattr("tris_baselines.policies.tuning.TUNING_EPISODES", 1)


@every_page
def test_snippets_run(page, in_tmp, monkeypatch, brief_tuning, request):
    if page.name == "results.md":
        request.getfixturevalue("no_figures")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(in_tmp / "minari"))  # A snippet sets it too.
    shutil.copytree(ROOT / "examples", in_tmp / "examples")
    for file in [*DATA.glob("*.mat"), *DATA.glob("rlsolver*.npy")]:
        shutil.copy(file, in_tmp)
    namespace = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        assert language in ("python", "bash", "math", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for line in code.replace("\\\n", " ").splitlines() if language == "bash" else ():
            needs_absent_data = re.search("eth_insite|rlsolver", line) and not DATA.is_dir()
            if line and not TESTED_ELSEWHERE.match(line) and not needs_absent_data:
                run_command(line)


@pytest.mark.parametrize("command", ["", *SMALLER])
def test_each_commands_help_has_an_example_that_works(command):
    examples = re.findall(r"^ +(tris \w.*)$", tris(*command.split(), "--help").out, re.M)
    assert examples
    for line in examples:
        run_command(line)


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_table_of_settings_is_current():
    from tris_bench.report.settings_page import settings_page

    page = (ROOT / "docs" / "settings.md").read_text("utf-8")
    assert page == settings_page(), (
        "Run: python -m tris_bench.report.settings_page > docs/settings.md"
    )
    assert all(f"`{name}`" in page for name in Scenario.model_fields)
