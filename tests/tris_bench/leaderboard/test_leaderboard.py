import json
import re
import shutil
import textwrap
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from support import ROOT, refusal, tris
from tris_agents.loading import SHIPPED_FOLDER
from tris_bench.leaderboard import markdown as md
from tris_bench.leaderboard.entries import read_submissions
from tris_bench.leaderboard.figures import Figures
from tris_bench.leaderboard.pages import MARKER
from tris_bench.leaderboard.replaying import disagreements
from tris_bench.scoring.results import Results, load_results

PAGE = """<!--board TRIS-ISAC-v0--><!--/-->

It scores <!--score my-lean my-lean--><!--/--> %.

<!--entries entries--><!--/-->
"""
HOSTILE = "<img src=x> *a* [b](c) `d` | <!--/--> $e$ {f}`g` &amp; www.h.org"


def rendered(text):
    return MarkdownIt("commonmark").enable("table").parse(text)


@pytest.fixture(scope="module")
def submitted(tmp_path_factory):
    """A clone in which the entry of CONTRIBUTING.md has been run, as that page says."""
    root, guide = tmp_path_factory.mktemp("clone"), (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    shutil.copytree(ROOT / "leaderboard/entries/sum-rate", root / "leaderboard/entries/sum-rate")
    (folder := root / "leaderboard/entries/my-lean").mkdir()
    files = {k: textwrap.dedent(v) for k, v in re.findall(r"```(\w+)\n(.*?)```", guide, re.S)}
    (folder / "policy.py").write_text(files["python"])
    (folder / "entry.toml").write_text(files["toml"])
    (root / "docs").mkdir()
    (root / "docs/entries.md").write_text(PAGE)
    run = tris("leaderboard", "run", folder)
    assert run.code == 0, run.err
    return root


@pytest.fixture
def clone(submitted, in_tmp):
    shutil.copytree(submitted, in_tmp, dirs_exist_ok=True)
    return in_tmp


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def edit_results(folder, change):
    results = json.loads((folder / "results.json").read_text())
    change(results)
    (folder / "results.json").write_text(json.dumps(results))


class TestASubmission:
    @pytest.mark.slow
    def test_it_joins_its_board_and_a_changed_page_is_caught(self, clone):
        assert "entries.md" in refusal("leaderboard", "build", "--check")
        assert (
            tris("leaderboard", "build").code == tris("leaderboard", "build", "--check").code == 0
        )
        page, folder = clone / "docs/entries.md", clone / "leaderboard/entries/my-lean"
        row = json.loads((folder / "results.json").read_text())["tables"][0]["rows"][0]
        value, text = 100 * row["score"]["value"], page.read_text()
        score = f"{value:.1f}"
        assert f"-->{score}<!--/--> %" in text and f"| `my-lean` | {value:.2f} [" in text
        assert text.index("`rzf`") < text.index("`my-lean`") < text.index("`mrt`")
        assert "[my-lean](entries.md#my-lean)" in text and "### my-lean" in text
        assert (clone / "docs/images/boards/TRIS-ISAC-v0.png").exists()
        edit(page, f"-->{score}<", "-->99.9<")
        assert "entries.md" in refusal("leaderboard", "build", "--check")

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("file", "old", "new"),
        [
            ("policy.py", "0.5", "0.6"),
            ("entry.toml", "-v0", "-Fair-v0"),
            ("entry.toml", "=aim]", "=priorities]"),
        ],
    )
    def test_results_older_than_their_entry_are_refused(self, clone, file, old, new):
        edit(clone / "leaderboard/entries/my-lean" / file, old, new)
        assert "--overwrite" in refusal("leaderboard", "build")

    @pytest.mark.slow
    def test_its_names_stay_text(self, clone):
        folder = clone / "leaderboard/entries/my-lean"
        edit(folder / "entry.toml", "Your name", HOSTILE)

        def rename(results):
            results["tables"][0]["rows"][0]["policy"] = HOSTILE
            results["plan"]["policies"][0]["label"] = results["versions"]["numpy"] = HOSTILE

        edit_results(folder, rename)
        edit(clone / "docs/entries.md", "<!--score my-lean my-lean--><!--/-->", "")
        assert (
            tris("leaderboard", "build").code == tris("leaderboard", "build", "--check").code == 0
        )
        tokens = rendered((clone / "docs/entries.md").read_text())
        texts = [each.content for token in tokens for each in token.children or ()]
        assert sum(HOSTILE in text for text in texts) == 3

    @pytest.mark.parametrize(
        ("change", "words"),
        [
            (lambda r: r["plan"]["seeds"].pop(), "in its episodes"),
            (lambda r: r["plan"]["setup"]["settings"].update(noise_dbm=-99), "in its settings"),
            (lambda r: r["plan"]["reference"].update(source="zf"), "in its reference"),
            (lambda r: r["fingerprints"].update({"ppo-aim": "0"}), "ppo-aim has changed"),
            (
                lambda r: r["tables"][0]["rows"][0]["score"].update(value=1.5),
                "outside its interval",
            ),
            (lambda r: r["plan"]["policies"][0].update(source="zf"), "built-in policy"),
        ],
    )
    def test_results_off_the_protocol_are_refused(self, clone, change, words):
        edit_results(clone / "leaderboard/entries/sum-rate", change)
        assert words in refusal("leaderboard", "build")
        assert (clone / "docs/entries.md").read_text() == PAGE


@pytest.fixture
def study(in_tmp):
    (folder := in_tmp / "studies" / "small").mkdir(parents=True)
    command = "tris bench --policy zf --episodes 10 --set episode_blocks=1 --jobs 1"
    (folder / "entry.toml").write_text(f'authors = "A"\ncommand = "{command}"\n')
    return folder


@pytest.mark.slow
def test_a_replay_confirms_true_scores_and_no_others(study):
    assert tris("leaderboard", "run", study).code == 0
    assert "--overwrite" in refusal("leaderboard", "run", study)
    assert "Confirmed" in tris("leaderboard", "replay", study).out
    edit_results(study, lambda r: r["tables"][0]["rows"][0]["score"].update(low=0.1))
    assert re.search(r"score of zf is .* not .*10.00,", refusal("leaderboard", "replay", study))


@pytest.mark.slow
def test_an_entry_that_the_last_release_played_still_replays_and_is_marked(clone):
    """Its policy keeps state in its module, and draws from the global generator."""
    folder = clone / "leaderboard/entries/earlier"
    shutil.copytree(ROOT / "tests/project/fixtures/entry-protocol-1", folder)
    assert "Confirmed" in tris("leaderboard", "replay", folder, "--tolerance", 0.001).out
    assert tris("leaderboard", "build").code == 0
    assert "| `earlier` (protocol 1) |" in (clone / "docs/entries.md").read_text()


@pytest.mark.slow
def test_one_entry_holds_several_tasks(study, in_tmp):
    folder = shutil.copytree(study, in_tmp / "leaderboard/studies/small")
    (in_tmp / "leaderboard/entries").mkdir()
    edit(folder / "entry.toml", "--jobs", "--env TRIS-ISAC-v0 --env=TRIS-ISAC-Gain-v0 --jobs")
    (page := in_tmp / "page.md").write_text(
        "<!--score small/TRIS-ISAC-Gain-v0 zf--><!--/-->\n\n<!--entries studies--><!--/-->"
    )
    assert tris("leaderboard", "run", folder).code == tris("leaderboard", "build").code == 0
    gain = folder / "results.TRIS-ISAC-Gain-v0.json"
    assert f">{100 * load_results(gain).tables[0].rows[0].score.value:.1f}<" in page.read_text()
    assert page.read_text().count("### small") == 1
    edit(gain, '"policy":"zf","score":{"value":0.9', '"policy":"zf","score":{"value":0.8')
    assert "of zf is" in (line := refusal("leaderboard", "replay", folder)) and "Gain-v0" in line
    gain.unlink()
    assert "from another command" in refusal("leaderboard", "build")


LATE_POLICY = """
import numpy as np

def act(observation):
    import helper
    return np.load("lean.npy") * helper.SCALE
"""


@pytest.fixture(scope="module")
def with_files(tmp_path_factory):
    """A clone whose one study plays an agent, and a function that loads a module and an array."""
    root = tmp_path_factory.mktemp("files")
    (root / "leaderboard/entries").mkdir(parents=True)
    folder = root / "leaderboard/studies/mine"
    shutil.copytree(SHIPPED_FOLDER / "ppo-aim" / "TRIS-ISAC-v0", folder / "agent")
    (folder / "policy.py").write_text(LATE_POLICY)
    (folder / "helper.py").write_text("SCALE = 1")
    np.save(folder / "lean.npy", np.full(7, 0.5))
    policies = "--policy policy.py:act[action=aim] --policy agent"
    command = f"tris bench {policies} --episodes 1 --set episode_blocks=1 --jobs 1"
    (folder / "entry.toml").write_text(f'authors = "A"\ncommand = "{command}"\n')
    assert tris("leaderboard", "run", folder).code == 0
    return root


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["policy.py", "helper.py", "lean.npy", "agent/weights.safetensors", "agent/agent.json"]
)
def test_an_entry_is_refused_if_a_file_behind_it_has_changed_or_is_gone(with_files, in_tmp, name):
    shutil.copytree(with_files, in_tmp, dirs_exist_ok=True)
    assert tris("leaderboard", "build").code == 0
    path = in_tmp / "leaderboard/studies/mine" / name
    path.write_bytes(path.read_bytes() + b" ")
    assert "has changed since mine was run" in refusal("leaderboard", "build")
    path.unlink()
    assert "is missing from mine" in refusal("leaderboard", "build")


@pytest.mark.slow
def test_a_study_may_leave_out_an_agent_that_it_says_how_to_train(with_files, in_tmp):
    folder = shutil.copytree(with_files, in_tmp, dirs_exist_ok=True) / "leaderboard/studies/mine"
    shutil.rmtree(folder / "agent")
    edit(folder / "entry.toml", '"A"', '"A"\ntraining_command = "tris train --out agent"')
    assert tris("leaderboard", "build").code == 0


@pytest.mark.parametrize(
    ("path", "rounding", "fault", "words"),
    [
        (("rows", 0, "score"), 0.0006, 0.002, "The score of"),
        (("rows", 0, "user_shares", 2), 0.003, 0.02, "The share of user 2"),
        (("rows", 0, "delay"), 0.004, 0.02, "The delay of"),
        (("differences", 0, "score"), 0.0006, 0.002, "The lead of"),
    ],
)
def test_a_replay_allows_another_machines_rounding_and_no_more(path, rounding, fault, words):
    stored = load_results(ROOT / "leaderboard/entries/traffic")

    def moved(step):
        fields = stored.model_dump()
        reduce(getitem, path, fields["tables"][0])["value"] += step
        return list(disagreements(stored, Results(**fields), 1e-3))

    assert not moved(rounding)
    (line,) = moved(fault)
    assert line.startswith(words)


@pytest.mark.slow
def test_an_agent_outside_its_training_is_marked_at_each_point_under_any_name(study, in_tmp):
    edit(study / "entry.toml", "zf", "mine=ppo-aim --sweep unit_power_dbm=0,5")
    assert tris("leaderboard", "run", study).code == 0
    figures = Figures({"small": read_submissions(study)[0]}, in_tmp, in_tmp / "page.md")
    assert "`mine` †" in figures.table("small:unit_power_dbm=0")
    assert "†" not in figures.table("small")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tris bench", "rm -r", "must begin with `tris bench`"),
        ("--jobs 1", "--out=x", "cannot have --out=x"),
        ("--jobs 1", "'", "cannot be read"),
        ("authors", "author", "Did you mean 'authors'"),
        ('"A"', "A", "not TOML"),
        ('"A"', '"A"\nformat_version = 2', "Upgrade"),
        ('"A"', '"A"\ntraining_steps = -1', "training_steps"),
    ],
)
def test_a_bad_description_is_refused(study, old, new, words):
    edit(study / "entry.toml", old, new)
    assert words in refusal("leaderboard", "run", study)


@given(st.text("ab \n\\`*_[]()<>|$&~{}#!@:;-/w.", min_size=1).filter(str.strip))
def test_any_name_comes_out_of_a_table_as_it_went_in(name):
    for write in (md.plain, md.code):
        text = f"<!--x-->\n\n{md.table(['h'], [[write(name)]])}\n\n<!--/-->"
        cell = [token for token in rendered(text) if token.type == "inline"][1]
        assert [each.content for each in cell.children] == [" ".join(name.split())]
        assert MARKER.match(text)[0] == text


@pytest.mark.slow
def test_an_entry_of_earlier_default_policies_still_replays(in_tmp):
    (folder := in_tmp / "leaderboard/studies/old").mkdir(parents=True)
    named, command = " --policy sac-aim", "tris bench --protocol 2 --episodes 2 --jobs 1"
    (folder / "entry.toml").write_text(f'authors = "A"\ncommand = "{command}{named}"')
    assert tris("leaderboard", "run", folder).code == 0
    edit(folder / "entry.toml", named, "")
    edit_results(folder, lambda results: results.update(command=command.split()[1:]))
    run = tris("leaderboard", "replay", folder)
    assert run.code == 0, run.err
