"""Two runs at once, Ctrl-C, a kill and a full disk lose no finished work and leave no litter."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from support import SMALL, python, refusal, tris
from tris_gym.io.writing import claim

pytestmark = pytest.mark.usefixtures("in_tmp")
on_posix = pytest.mark.skipif(os.name != "posix", reason="It needs signals and resource limits.")
# Each process that reaches a block holds a claim, says so, and then stays inside compiled code.
STUCK = """
import os, pathlib
import numba, tris_baselines
from tris_gym.io.writing import atomic_write, claim

@numba.njit("f8(f8)", nogil=True)
def spin(x):
    while x >= 0:
        x = 3.9 * x * (1 - x)
    return x

def stuck(problem):
    name = f"{os.getpid()}.busy"
    with claim(pathlib.Path(), name), atomic_write("never.txt"):
        pathlib.Path(name).touch()
        spin(0.3)

tris_baselines.register_solver("stuck", stuck)
"""
# It counts its episodes, and waits in the third while a file says so.
WAITING = """
import os, pathlib, time

def policy(env):
    with open("played", "a") as log:
        log.write("x")
    while os.path.getsize("played") == 8 and os.path.exists("hold"):
        pathlib.Path(f"../{os.getpid()}.busy").touch()
        time.sleep(0.05)
    return lambda observation: [0.5] * 7
"""


@pytest.fixture
def launch():
    """Start `tris` in its own process group, and return once `n_busy` processes are at work."""
    started = []

    def start(words, n_busy=1):
        command = [sys.executable, "-m", "tris_bench", *words.split()]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        # A shell makes its background jobs ignore Ctrl-C, and this test may be one.
        pipes["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        started.append(run := subprocess.Popen(command, start_new_session=True, **pipes))
        deadline = time.monotonic() + 200
        while len(list(Path().glob("*.busy"))) < n_busy:
            assert run.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        return run

    yield start
    for run in started:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.communicate()


def last_words(run):
    """Return the standard error of `run`, which closes only when its workers have ended too."""
    return run.communicate(timeout=60)[1]


def hidden():
    return list(Path().rglob(".*"))


@pytest.mark.parametrize(
    ("words", "folder", "name"),
    [
        ("bench --policy zf --overwrite --out o", "o", ""),
        ("train --resume --out o", "o", ""),
        ("paper --overwrite --out o", "o", ""),
        ("solve --overwrite --out o/x.npz", "o", "x.npz"),
        ("dataset --out x.npz", ".", "x.npz"),
        ("dataset --out o --id my/own-v0", "o/my", "own-v0"),
        ("render --out x.gif", ".", "x.gif"),
        ("audit --out x.csv", ".", "x.csv"),
        ("speed --out x.json", ".", "x.json"),
        ("leaderboard run entry", "entry", "results.json"),
    ],
)
def test_every_command_refuses_an_output_that_another_run_has_claimed(words, folder, name):
    Path("entry").mkdir()
    Path("entry/entry.toml").write_text('authors = "A"\ncommand = "tris bench"')
    with claim(Path(folder), name):
        assert "Another run is writing" in refusal(*words.split())
        assert len(hidden()) == 1
    assert not hidden()


@pytest.mark.slow
@on_posix
def test_ctrl_c_ends_compiled_code_and_leaves_no_temporary_file(launch):
    Path("stuck.py").write_text(STUCK)
    run = launch("solve --plugin stuck.py --method stuck --blocks 1")
    assert "Another run is writing to solutions.npz" in refusal("solve")
    run.send_signal(signal.SIGINT)
    assert "Traceback" not in last_words(run)
    assert run.returncode == 130 and not hidden() and not Path("solutions.npz").exists()


@pytest.mark.slow
@on_posix
@pytest.mark.parametrize(
    ("words", "again"),
    [
        ("solve --method stuck --blocks 2", "solve --blocks 1"),
        ("bench --policy stuck --episodes 2 --out o", "bench --policy zf --overwrite --out o"),
    ],
)
def test_a_killed_run_takes_its_workers_along_and_leaves_no_claim(launch, no_figures, words, again):
    Path("stuck.py").write_text(STUCK)
    run = launch(f"{words} --set episode_blocks=1 --plugin stuck.py --jobs 2", n_busy=2)
    run.kill()
    last_words(run)
    assert tris(*again.split(), *SMALL * again.startswith("bench")).code == 0
    assert not hidden()


@pytest.mark.slow
@on_posix
@pytest.mark.parametrize(("send", "number"), [("killpg", "SIGINT"), ("kill", "SIGKILL")])
def test_an_interrupted_leaderboard_run_keeps_its_episodes(launch, send, number):
    (folder := Path("entry")).mkdir()
    command = "tris bench --policy own.py:policy[action=aim] --episodes 10"
    (folder / "entry.toml").write_text(f'authors = "A"\ncommand = "{command} --jobs 1"')
    (folder / "own.py").write_text(WAITING)
    (folder / "hold").touch()
    run = launch("leaderboard run entry")
    getattr(os, send)(run.pid, getattr(signal, number))
    assert "Traceback" not in last_words(run)
    (folder / "hold").unlink()
    assert tris("leaderboard", "run", folder).code == 0
    # Only the second chunk of five is played again, and three episodes are started for the times.
    assert len((folder / "played").read_text()) == 8 + 5 + 3 and not hidden()


@pytest.mark.slow
@on_posix
@pytest.mark.parametrize(
    "words",
    [
        "dataset --policy zf --episodes 2 --out o",
        "bench --policy zf --episodes 1 --set episode_blocks=1 --jobs 1 --out o",
    ],
)
def test_a_write_that_fails_inside_a_library_gets_one_line(words):
    assert tris(*words.split()[:-1], "roomy").code == 0  # This also writes the compiled code.
    program = (
        "import resource, matplotlib.figure, tris_bench.cli;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)); tris_bench.cli.main()"
    )
    run = python("-B", "-c", program, *words.split())
    assert run.code == 1 and run.err.splitlines()[-1].startswith("Error: Cannot write"), run.err
    assert "Traceback" not in run.err and not hidden()
