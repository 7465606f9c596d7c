"""Every snippet of the README, the docs and the commands' help runs."""

import collections
import dataclasses
import importlib
import re
import runpy
import shlex
import shutil

import pytest
import typer

from support import DATA, ROOT, tris
from tris_bench import evaluate
from tris_bench.cli import app
from tris_bench.leaderboard.pages import MARKER
from tris_gym import TASKS, Scenario

pytestmark = pytest.mark.usefixtures("in_tmp")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), ROOT / "CONTRIBUTING.md"]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
FENCE = re.compile(r"^```(\S*)[^\n]*\n(.*?)^```", re.M | re.S)
# Appended, so that a command which takes minutes is tried at a small size.
SMALLER = {
    "bench": "--jobs 1 --episodes 1 --set episode_blocks=2",
    "train": "--steps 1024 --validation-blocks 10",
    "solve": "--jobs 1 --blocks 2",
    "render": "--set episode_blocks=2",
    "dataset": "--episodes 1",
}
SMALLER_IN_PYTHON = {
    '"runs/mismatch", **': '"runs/mismatch", recipe={"steps": 256}, validation_blocks=2, **',
    "protocol=2, episodes=200": "protocol=2, episodes=2",
}
ONLY_PARSED = ("audit", "paper", "speed")  # They are slow at any size, and have tests of their own.
# These have tests of their own: CI itself, test_wheel, test_examples and test_scale.
TESTED_ELSEWHERE = re.compile(r"make |pip install |python examples/|dask |.* --scheduler ")


def run_command(line):
    words = shlex.split(line, comments=True)
    assert words[0] == "tris", line
    if words[1] in ONLY_PARSED:
        typer.main.get_command(app).commands[words[1]].make_context(words[1], words[2:])
        return
    smaller = SMALLER[words[1]].split()
    if "--repeat" in words:
        smaller = ["--jobs", "1"]
    elif "episode_blocks" in line:
        smaller = ["--jobs", "1", "--episodes", "1"] if words[1] == "bench" else []
    run = tris(*words[1:], *smaller)
    assert run.code == 0, f"{line}\n{run.err}"


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if p.stem != "tutorial"], ids=lambda p: p.name)
def test_snippets_run(page, in_tmp, monkeypatch, brief_tuning, request):
    if page.name != "benchmark.md":
        request.getfixturevalue("no_figures")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(in_tmp / "minari"))  # A snippet sets it too.
    shutil.copytree(ROOT / "examples", in_tmp / "examples")
    for file in [*DATA.glob("*.mat"), *DATA.glob("rlsolver*.npy")]:
        shutil.copy(file, in_tmp)
    namespace = {}
    for language, code in re.findall(FENCE, page.read_text("utf-8")):
        assert language in (
            "python",
            "bash",
            "math",
            "text",
            "{toctree}",
            "{eval-rst}",
            "{include}",
        )
        if language == "python":
            for usual, smaller in SMALLER_IN_PYTHON.items():
                code = code.replace(usual, smaller)
            exec(compile(code, page.name, "exec"), namespace)
        for line in code.replace("\\\n", " ").splitlines() if language == "bash" else ():
            needs_absent_data = re.search("eth_insite|rlsolver", line) and not DATA.is_dir()
            if line and not TESTED_ELSEWHERE.match(line) and not needs_absent_data:
                run_command(line)
    if page.name == "README.md":
        assert evaluate(namespace["model"], "TRIS-ISAC-v0", action="aim").score.value > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("command", ["", *SMALLER, *ONLY_PARSED])
def test_each_commands_help_has_an_example_that_works(command, no_figures):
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


@pytest.mark.slow
def test_the_notebook_is_the_tutorial_and_runs(in_tmp):
    import nbformat
    from nbclient import NotebookClient

    text = (ROOT / "docs" / "tutorial.ipynb").read_text("utf-8")
    made = runpy.run_path(ROOT / "docs" / "make_notebook.py")["notebook_text"]()
    assert text == made, "Run: python docs/make_notebook.py"
    notebook = nbformat.reads(text.replace("300_000", "65_536").replace("12_800", "1280"), 4)
    cells = NotebookClient(notebook, timeout=600).execute().cells
    printed = "".join(out.get("text", "") for cell in cells for out in cell.get("outputs", ()))
    assert float(re.search(r"my-agent +([\d.]+)%", printed)[1]) > 70
    assert float(re.search(r"fair-agent +([\d.]+)%", printed)[1]) > 80
    assert re.search(r"one-user +[56]\d", printed) and list(in_tmp.glob("*/figure.pdf"))


def test_each_task_has_a_page_and_all_are_laid_out_alike():
    pages = [page.read_text("utf-8") for page in ROOT.glob("docs/tasks/*.md")]
    assert sorted(re.search(r"<!--spaces (.*?)-->", page)[1] for page in pages) == sorted(TASKS)
    for page in pages:
        assert re.findall("^## (.*)", page, re.M)[:4] == [
            "Problem",
            "Spaces",
            "Reward",
            "Baselines",
        ]
        assert "```math" in page and "](../images/tasks/" in page


@pytest.mark.parametrize("package", ["tris_gym", "tris_baselines", "tris_agents", "tris_bench"])
def test_every_public_function_and_class_has_a_docstring(package):
    module = importlib.import_module(package)
    found = {name: getattr(module, name) for name in module.__all__}
    assert not [name for name, each in found.items() if callable(each) and not is_documented(each)]


def is_documented(public):
    """A dataclass or a named tuple without a docstring is given its signature as one."""
    made_up = f"{getattr(public, '__name__', '')}("
    return bool(public.__doc__) and not public.__doc__.startswith(made_up)


def test_a_generated_docstring_does_not_count():
    assert not is_documented(dataclasses.make_dataclass("Bare", ["value"]))
    assert not is_documented(collections.namedtuple("Bare", ["value"]))


@pytest.mark.slow
def test_every_score_in_the_pages_is_that_of_the_committed_results():
    run = tris("leaderboard", "build", "--check", "--root", ROOT)
    assert run.code == 0, run.err
    assert {path.stem for path in ROOT.glob("docs/images/boards/*")} == set(TASKS)


def test_no_score_is_typed_into_a_page_about_scores():
    names = (
        "README",
        "index",
        "choosing",
        "leaderboard",
        "results",
        "agents",
        "learners",
        "tutorial",
    )
    for page in (page for page in PAGES if page.stem in names or page.parent.name == "tasks"):
        typed = FENCE.sub("", MARKER.sub("", page.read_text("utf-8")))
        assert not re.findall(r"\d\.\d+ ?(?:%|points|\[)|\| \d\d\.\d+ \|", typed), page.name
