"""An agent that was trained on a file is scored on blocks that it has not seen, or is marked."""

import csv
import json
import shlex
import shutil

import numpy as np
import pytest
import torch

from support import DATA, bench, complex_normal, needs_data, refusal, tris
from tris_agents import train
from tris_agents.storage.card import read_card, read_weights

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")
CHANNELS = 1e-4 * complex_normal(np.random.default_rng(0), 50, 16, 4)
FILE = ["--channels", "h.npz", "--users", "0,1"]
TINY = ["--steps", 256, "--validation-blocks", 10, "--recipe", "n_envs=16,batch_size=32"]


def save(name, channels):
    np.savez(name, H=channels, H_axes="block,unit,user", convention="hermitian")


@pytest.fixture
def hint(in_tmp):
    save("h.npz", CHANNELS)
    run = tris("train", *FILE, *TINY, "--out", "agent")
    assert "40 to 49 are held out" in run.out, run
    return shlex.split(run.out.splitlines()[-1])[3:]


def seen(*words, policy="agent"):
    results = bench(*words, "--jobs", 1, "--overwrite", policies=[policy])[0]
    return results.plan.setup.split, results.tables[0].rows[0].seen_blocks


@pytest.mark.slow
def test_the_agent_and_its_rivals_play_the_test_blocks(hint, in_tmp):
    blocks = {"train": (0, 34), "validation": (35, 39), "test": (40, 49)}
    assert read_card(in_tmp / "agent").blocks == blocks
    results, printed = bench(*FILE, "--jobs", 1, policies=["agent", "zf"])
    save("last.npz", CHANNELS[40:, :, :2])
    alone = bench("--channels", "last.npz", "--jobs", 1, out="alone")[0]
    assert results.tables[0].row("zf").score == alone.tables[0].row("zf").score
    assert "on the test blocks of h.npz" in printed and "seen" not in printed
    hinted = bench(*hint, "--jobs", 1, policies=[], out="hinted")[0]
    again = bench("--repeat", "out", "--jobs", 1, policies=[], out="again")[0]
    for other in (hinted, again):
        assert other.tables[0].row("agent").score == results.tables[0].row("agent").score


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "neural"])
def test_the_test_blocks_do_not_reach_the_weights(algo, in_tmp):
    recipe = {"steps": 512, "batch_size": 32, "depth": 2} | (
        {"n_envs": 16} if algo == "ppo" else {}
    )
    found = {}
    for name, changed in {"same": [], "test": range(40, 50), "validation": range(35, 40)}.items():
        channels = CHANNELS[:, :, :2].copy()
        channels[changed] = CHANNELS[changed, :, 2:]
        options = {"channels": channels, "recipe": recipe, "validation_blocks": 10}
        card = train(algo, "TRIS-ISAC-v0", name, min_gain_fraction=0, **options)
        found[name] = read_weights(in_tmp / name), card.validation_score
    np.testing.assert_equal(found["test"], found["same"])
    assert found["validation"][1] != found["same"][1]


@pytest.mark.slow
def test_a_score_on_seen_blocks_is_marked_in_every_output(hint, in_tmp):
    results, printed = bench(*FILE, "--split", "all", "--jobs", 1, policies=["agent", "zf"])
    assert [row.seen_blocks for row in results.tables[0].rows] == [40, 0]
    out = in_tmp / "out"
    for text in (printed, (out / "table.tex").read_text(), (out / "report.html").read_text()):
        assert "agent (seen)" in text and "has seen 40 of these blocks" in text
    for name, column in (("results", "seen_blocks"), ("differences", "first_seen_blocks")):
        with (out / f"{name}.csv").open() as file:
            assert "40" in [line[column] for line in csv.DictReader(file)]
    from tris_bench.report.figures import draw_figures

    for plot in draw_figures(results):
        (holder,) = plot.figure.legends or plot.figure.axes  # Points carry their own labels.
        assert "agent (seen)" in [text.get_text() for text in holder.texts]


@pytest.mark.slow
def test_seen_blocks_are_known_by_their_channels(hint):
    save("turned.npz", CHANNELS[::-1, :, 1::-1].astype(np.complex64))
    assert seen(*FILE, "--snr-db", 20) == ("test", 0)
    assert seen(*FILE, "--split", "validation") == ("validation", 5)
    assert seen(*FILE, "--select", "block=0-19") == ("all", 20)
    assert seen("--channels", "turned.npz", "--split", "test") == ("test", 10)
    assert seen("--channels", "h.npz", "--users", "1", "--split", "all", policy="neural") == (
        "all",
        0,
    )
    assert seen("--channels", "h.npz", "--users", "2,3") == ("all", 0)
    assert seen("--channels", "h.npz", "--users", "1,2") == ("test", 0)
    assert seen("--channels", "h.npz", "--users", "1,2", "--split", "all") == ("all", 40)
    save("conjugated.npz", CHANNELS[:, :, :2].conj())
    assert seen("--channels", "conjugated.npz", "--split", "all") == ("all", 40)


@pytest.mark.slow
def test_a_blocked_user_marks_no_block():
    save("h.npz", CHANNELS * [1, 0, 1, 1])
    assert tris("train", *FILE, *TINY, "--out", "agent").code == 0
    assert seen(*FILE) == ("test", 0)


@pytest.mark.slow
def test_a_test_block_is_seen_only_if_all_its_users_recur():
    channels = CHANNELS.copy()
    channels[41, :, 0], channels[42] = channels[3, :, 1], channels[4]
    save("h.npz", channels)
    assert tris("train", *FILE, *TINY, "--out", "agent").code == 0
    assert seen(*FILE, "--split", "test") == ("test", 1)


@pytest.mark.slow
def test_a_wideband_file_is_held_out_in_time():
    np.save("wide.npy", CHANNELS[:, :, :2].reshape(10, 5, 16, 2))
    file = ["--channels", "wide.npy", "--convention", "plain", "--target-angles", "90,60"]
    timed = [*file, "--axes", "time,subcarrier,unit,user", "--select", "subcarrier=all"]
    assert "on instants 7 to 7" in tris("train", *timed, *TINY, "--out", "agent").out
    assert seen(*timed) == ("test", 0)
    save("late.npz", CHANNELS[40:, :, :2])
    assert seen("--channels", "late.npz") == ("all", 0)
    untimed = [*file, "--axes", "t,f,unit,user", "--select", "t=all,f=all"]
    assert 'name it "time"' in tris("train", *untimed, *TINY, "--out", "other").err
    results = bench(*untimed, "--jobs", 1, policies=["other"], out="untimed")[0]
    assert 'name it "time"' in results.tables[0].warnings[0]


@pytest.mark.slow
def test_a_card_alone_tells_its_file_at_any_scale(in_tmp):
    save("h.npz", CHANNELS)
    assert tris("train", *FILE, *TINY, "--snr-db", 25, "--split", "all", "--out", "agent").code == 0
    (in_tmp / "agent" / "seen.npz").unlink()
    for scale in ([], ["--snr-db", 25], ["--snr-db", 10]):
        assert seen(*FILE, *scale) == ("all", 50)


@pytest.mark.slow
def test_an_agent_that_records_no_split_has_seen_all_and_resumes_so(hint, in_tmp):
    folder = shutil.copytree(in_tmp / "agent", in_tmp / "old")
    card = json.loads((folder / "agent.json").read_text())
    checkpoint = torch.load(folder / "checkpoint.pt")
    for fields in (card, checkpoint["identity"]):
        del fields["split"], fields["blocks"]
    (folder / "agent.json").write_text(json.dumps(card))
    torch.save(checkpoint, folder / "checkpoint.pt")
    (folder / "seen.npz").unlink()
    assert seen(*FILE, policy="old") == ("all", 50)
    assert seen(*FILE, "--snr-db", 20, policy="old") == ("all", 50)
    save("conjugated.npz", CHANNELS[:, :, :2].conj())
    assert seen("--channels", "conjugated.npz", policy="old") == ("all", 50)
    assert seen(*FILE, "--select", "block=0-19", policy="old") == ("all", None)
    assert (
        "trained on every block"
        in tris("train", *FILE, *TINY, "--steps", 512, "--resume", "--out", "old").out
    )


@pytest.mark.slow
def test_the_stored_command_keeps_the_split(hint, in_tmp):
    assert tris(*shlex.split(read_card(in_tmp / "agent").command)[1:], "--out", "b").code == 0
    np.testing.assert_equal(read_weights(in_tmp / "b"), read_weights(in_tmp / "agent"))


def test_solve_and_dataset_keep_to_their_split():
    save("h.npz", CHANNELS)
    assert tris("solve", *FILE, "--split", "validation", "--jobs", 1, "--out", "s.npz").code == 0
    words = ["--split", "train", "--policy", "zf", "--episodes", 1, "--out", "d.npz"]
    assert tris("dataset", *FILE, *words).code == 0
    with np.load("s.npz") as solved, np.load("d.npz") as data:
        np.testing.assert_array_equal(solved["channels"], CHANNELS[35:40, :, :2])
        assert set(data["channels"][:, 0, 0]) == set(CHANNELS[:35, 0, 0])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["bench", "--split", "test"], "Give --channels"),
        (["bench", *FILE, "--split", "tset"], "Did you mean 'test'"),
        (["bench", *FILE, "--select", "block=0-1", "--split", "test"], "needs 3 blocks"),
        (["train", *FILE, "--split", "test"], "held out from training"),
    ],
)
def test_a_bad_split_is_refused(words, cause):
    save("h.npz", CHANNELS)
    assert cause in refusal(*words)


@pytest.mark.slow
@needs_data
def test_the_ray_traced_file_gives_a_held_out_score():
    flags = ["--channels", DATA / "eth_insite_B16_U16.mat", "--variable", "H", "--users", "0,1"]
    flags += ["--axes", "unit,user,block", "--convention", "plain", "--set", "array=16x1"]
    assert tris("train", *flags, *TINY, "--out", "agent").code == 0
    assert seen(*flags) == ("test", 0)


@pytest.mark.slow
def test_each_table_says_how_it_covers_its_split():
    save("h.npz", CHANNELS)
    words = ["--split", "test", "--episodes", 2, "--set", "episode_blocks=5", "--jobs", 1]
    results, printed = bench(*FILE, *words, "--sweep", "episode_blocks=2,6")
    whole, [short], [long] = (table.warnings for table in results.tables)
    assert not whole and short in printed and long in printed
    assert "episode_blocks=2 uses 4 blocks of the test split, which has 10, and leaves" in short
    assert "12 blocks of the test split, which has 10, so blocks repeat" in long


@pytest.mark.slow
def test_a_resume_on_another_split_names_the_split():
    save("h.npz", CHANNELS)
    bench(*FILE, "--jobs", 1)
    again = ["bench", *FILE, "--policy", "zf", "--jobs", 1, "--out", "out", "--resume"]
    assert "differ in split. Pass --split all" in refusal(*again, "--split", "test")
    assert tris(*again, "--split", "all").code == 0


@pytest.mark.slow
def test_late_estimates_of_a_file_ask_for_the_users_speed_under_the_table():
    save("h.npz", CHANNELS)
    words = [*FILE, "--split", "validation", "--sweep", "csi_delay=1", "--jobs", 1]
    exact, late = bench(*words)[0].tables
    assert not exact.warnings and "Set user_speed" in late.warnings[0]
    assert "Warning" not in bench(*words, "--set", "user_speed=0", out="still")[1]
