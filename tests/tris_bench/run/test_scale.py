"""The same scores from any number of processes, from a cluster, and after a kill."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from support import ROOT, SMALL, python, refusal, tris
from tris_bench import load_results

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")
# It draws from the global generator, and waits in the second chunk while a file says so.
POLICY = """
import os, pathlib, time
import numpy as np
from tris_gym import benchmark_seeds, training_seeds

HELD = training_seeds(1, 5, benchmark_seeds()[-1])[0]  # the sandbox's seed in that episode

def wobbly(env):
    if env.unwrapped.np_random_seed == HELD and pathlib.Path("hold").exists():
        pathlib.Path("waiting.tmp").write_text(str(os.getpid()))
        os.rename("waiting.tmp", "waiting")
        while pathlib.Path("hold").exists():
            time.sleep(0.05)
    return lambda observation: np.random.uniform(0.4, 0.8, 7)
"""
WORDS = ["bench", "--protocol", "2", "--episodes", "100", "--set", "array=16x8"]
WORDS += ["--reference", "zf", "--policy", "rzf"]
WORDS += ["--policy", "own.py:wobbly[action=aim]"]


def scores(folder):
    table = load_results(folder).tables[0]
    return [(row.score, row.objective, row.feasible) for row in table.rows], table.differences


@pytest.fixture
def expected(in_tmp):
    (in_tmp / "own.py").write_text(POLICY)
    assert tris(*WORDS, "--jobs", 1, "--out", "serial").code == 0
    return scores("serial")


@pytest.fixture
def launch():
    started = []

    def start(*words):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen([sys.executable, "-m", *words], **quiet))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def wait_for(path, process):
    deadline = time.monotonic() + 200
    while not (path.exists() and path.read_text()):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    return path.read_text()


@pytest.mark.slow
def test_two_processes(expected):
    assert tris(*WORDS, "--jobs", 2, "--out", "two").code == 0
    assert scores("two") == expected


@pytest.mark.slow
def test_a_run_that_was_killed_and_resumed(expected, in_tmp, launch):
    (in_tmp / "hold").touch()
    run = launch("tris_bench", *WORDS, "--jobs", "1", "--out", "killed")
    wait_for(in_tmp / "waiting", run)
    run.kill()
    run.wait()
    (in_tmp / "hold").unlink()
    resumed = tris(*WORDS, "--jobs", 1, "--out", "killed")
    assert "8 of 9 jobs are reused" in resumed.out
    assert scores("killed") == expected


def start_cluster(in_tmp, launch):
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = launch("dask", "scheduler", *local, "--port", "0", "--scheduler-file", "s.json")
    address = json.loads(wait_for(in_tmp / "s.json", scheduler))["address"]
    workers = [
        launch("dask", "worker", address, *local, "--nthreads", "1", "--no-nanny") for _ in "ab"
    ]
    return address, workers


@pytest.mark.slow
def test_a_dask_cluster_gets_each_runs_plugins(in_tmp, launch):
    address, _ = start_cluster(in_tmp, launch)
    (in_tmp / "elsewhere").mkdir()
    plugin, found = in_tmp / "elsewhere" / "mine.py", []
    text = (ROOT / "tests/tris_bench/plugin_of_everything.py").read_text()
    words = ["bench", "--plugin", plugin, "--env", "Mine-v0", "--policy", "ride", *SMALL[:4]]
    for share in ("1.0", "0.25"):
        plugin.write_text(text.replace("SHARE = 1.0", f"SHARE = {share}"))
        assert python("-m", "tris_bench", *words, "--scheduler", address, "--out", share).code == 0
        found.append(load_results(share).tables[0].row("ride").feasible.value)
    assert found == [1.0, 0.0]


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(expected, in_tmp, launch):
    address, workers = start_cluster(in_tmp, launch)
    (in_tmp / "hold").touch()
    run = launch("tris_bench", *WORDS, "--scheduler", address, "--out", "cluster")
    busy = int(wait_for(in_tmp / "waiting", run))
    assert busy in [worker.pid for worker in workers]
    os.kill(busy, signal.SIGKILL)
    (in_tmp / "hold").unlink()
    assert run.wait(200) == 0
    assert scores("cluster") == expected


@pytest.mark.slow
def test_a_policy_that_ends_its_worker_gets_one_line(in_tmp):
    (in_tmp / "own.py").write_text("import os\ndef quits(observation):\n    os._exit(1)\n")
    run = tris("bench", "--episodes", 1, "--policy", "own.py:quits", "--jobs", 2)
    assert run.code == 1 and "A worker process died" in run.err.splitlines()[-1]
    assert "--jobs cannot be 0" in refusal("bench", "--policy", "zf", "--jobs", 0)
