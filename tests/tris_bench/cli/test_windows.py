"""What Windows does differently, as far as it can be imitated."""

import errno
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from support import SMALL, bench, tris
from tris_bench.cli.arguments import from_shell
from tris_bench.speed import processes

pytestmark = pytest.mark.usefixtures("in_tmp")


@pytest.mark.slow
def test_a_name_that_the_console_cannot_show(in_tmp):
    np.savez("信道.npz", H=np.full((2, 16, 2), 1e-5j), H_axes="block,unit,user", convention="plain")
    words = [
        "bench",
        "--channels",
        "信道.npz",
        "--policy",
        "模型=zf",
        "--jobs",
        "1",
        "--out",
        "结果",
    ]
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run(
        [sys.executable, "-m", "tris_bench", *words], env=variables, capture_output=True
    )
    assert run.returncode == 0 and rb"\u4fe1\u9053.npz" in run.stdout, run.stderr
    assert "模型" in (in_tmp / "结果" / "results.csv").read_text("utf-8")


@pytest.mark.slow
def test_wildcards_are_left_to_us_and_expanded_ones_are_taken(in_tmp, monkeypatch):
    monkeypatch.setenv("HOME", str(in_tmp))
    (in_tmp / "run-1").mkdir()
    words = ["render", "--policy", "run-*", "--out", "~/x"]
    assert from_shell(words, on_windows=True) == [*words[:-1], str(in_tmp / "x")]
    results, _ = bench("--policy", "zf", "mrt", "rzf", *SMALL, policies=[])
    assert [row.policy for row in results.tables[0].rows] == ["zf", "mrt", "rzf"]


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--overwrite"]])
def test_a_sheet_that_is_open_in_excel(in_tmp, monkeypatch, more):
    def locked(function):
        def refuse(*paths, **options):
            if any(Path(path).name == "results.csv" for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **options)

        return refuse

    bench(*SMALL)
    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(os, name, locked(getattr(os, name)))
        run = tris("bench", *SMALL, "--policy", "zf", "--out", "out", *more)
    assert run.code == 1 and "results.csv: it is open in another program" in run.err
    assert "4 of 4 jobs are reused" in bench(*SMALL)[1]


@pytest.mark.slow
@pytest.mark.parametrize("tick", [1 / 64, math.inf])
def test_times_on_a_coarse_processor_clock(in_tmp, monkeypatch, tick):
    fine = time.thread_time
    for name in ("thread_time", "process_time"):
        monkeypatch.setattr(time, name, lambda: fine() // tick * min(tick, 1))
    assert (
        tris("speed", "--quick", "--only", "steps", "--only", "loading", "--out", "s.json").code
        == 0
    )
    measured = json.loads((in_tmp / "s.json").read_text())
    assert all(row["ADMM [ms]"] > 1e-3 for row in measured["steps"])
    assert all(row["time [s]"] > 1e-6 for row in measured["loading"])


@pytest.mark.slow
def test_memory_without_proc_or_the_resource_module(monkeypatch):
    hidden = "import sys; sys.modules['resource'] = None" + processes._PEAK_BYTES
    monkeypatch.setattr(processes, "_PEAK_BYTES", hidden.replace("/proc/", "/absent/"))
    assert processes._peak_megabytes(1, 1) == "not measured on this system"
