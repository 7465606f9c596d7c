"""Measurements that need a new process: compilation time, start-up time and peak memory."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

from tris_gym import InputError

_FIRST_STEP = """
import gymnasium as gym, tris_gym
env = gym.make("TRIS-ISAC-v0", action="{action}")
env.reset(seed=0)
env.step(env.action_space.sample())
"""
# On Linux a child starts with its parent's ru_maxrss, so the kernel's own count is read there.
_PEAK_BYTES = """
import pathlib, sys, gymnasium as gym, tris_gym
env = gym.make_vec("TRIS-ISAC-v0", {copies}, episode_blocks={blocks})
env.reset(seed=0)
actions = env.action_space.sample()
for _ in range({blocks}):
    env.step(actions)
status = pathlib.Path("/proc/self/status")
if status.exists():
    print(1024 * int(status.read_text().split("VmHWM:")[1].split()[0]))
elif sys.platform == "darwin":
    import resource
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


# Each line runs in turn in one process, which starts with no compiled code.
_FIRST_USES = {
    "a step": 'import gymnasium as gym, tris_baselines as tb; rate = stepped("TRIS-ISAC-v0")',
    "the sum-rate oracle": "tb.solve(rate)",
    "a step on aim": 'gain = stepped("TRIS-ISAC-Gain-v0", action="aim")',
    "the gain oracle": "tb.solve(gain)",
    "zf and fp-admm": 'tb.solve(rate, "zf"), tb.solve(rate, "fp-admm")',
    "the other ids": '[stepped(id, action="aim") for id in gym.registry if "TRIS" in id]',
}
_TIMED = """
import time
started = time.perf_counter()
def stepped(*id, **options):
    env = gym.make(*id, **options)
    env.reset(seed=0), env.step(env.action_space.sample())
    return env.unwrapped.problem
for line in {lines!r}:
    exec(line)
    print(time.perf_counter() - started)
"""


def measure_compiling(quick: bool) -> list[dict[str, Any]]:
    uses = dict(list(_FIRST_USES.items())[: 1 if quick else None])
    with tempfile.TemporaryDirectory() as cache:
        printed = _run(_TIMED.format(lines=list(uses.values())), NUMBA_CACHE_DIR=cache)
    pairs = zip(uses, map(float, printed.split()), strict=True)
    return [{"first use of": use, "since the start [s]": seconds} for use, seconds in pairs]


def measure_startup(quick: bool) -> list[dict[str, Any]]:
    rows = []
    for action in ("beamformers", "aim"):
        seconds = []
        for _ in range(2 if quick else 6):  # The first run may compile.
            started = time.perf_counter()
            _run(_FIRST_STEP.format(action=action))
            seconds.append(time.perf_counter() - started)
        rows.append({"action": action, "median [s]": sorted(seconds[1:])[(len(seconds) - 1) // 2]})
    return rows


def measure_memory(quick: bool) -> list[dict[str, Any]]:
    _run(_PEAK_BYTES.format(copies=2, blocks=2))  # Compiling takes memory of its own.
    return [
        {
            "copies": copies,
            "blocks per episode": blocks,
            "peak [MB]": _peak_megabytes(copies, blocks),
        }
        for copies, blocks in ((16, 100), (16, 5_000 if quick else 100_000), (4096, 100))
    ]


def _peak_megabytes(copies: int, blocks: int) -> float | str:
    printed = _run(_PEAK_BYTES.format(copies=copies, blocks=blocks))
    return int(printed) / 1e6 if printed else "not measured on this system"


def _run(program: str, **variables: str) -> str:
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or ["the process was killed"])[-1]
        raise InputError(
            f"The process that runs this measurement failed: {cause}. To skip this part, select "
            "the other parts with --only."
        )
    return done.stdout
