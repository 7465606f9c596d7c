"""Problems and data that several test modules share."""

import io
import itertools
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pytest
from hypothesis import strategies as st

from tris_gym import Problem, steering_vector

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("TRIS_TEST_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="third-party data is not shipped; TRIS_TEST_DATA names its folder"
)


OWN_OPTIMA = ROOT / "tests" / "tris_baselines" / "known_optima.json"
every_source = pytest.mark.parametrize(
    "source",
    [OWN_OPTIMA, pytest.param(DATA / "known-optima.json", marks=needs_data)],
    ids=["own", "other"],
)
SMALL = ["--episodes", 3, "--set", "episode_blocks=4", "--jobs", 1]


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_problem(
    seed, objective="sum_rate", array=(4, 4), n_users=2, snr_db=40, n_targets=1, n_clutter=0, **more
):
    """Return a Rayleigh block in SI units; a user alone sees about `snr_db`.

    `fraction` is the gain threshold and `clutter_fraction` the cap. The rest goes to `Problem`.
    """
    rng = np.random.default_rng(seed)
    n_units, unit_power, noise_power = array[0] * array[1], 1e-2, 1e-12
    amplitude = np.sqrt(10 ** (snr_db / 10) * noise_power / unit_power) / n_units
    count = n_targets + n_clutter
    directions = steering_vector(array, rng.uniform(1.1, 2.0, count), rng.uniform(0.5, 2.6, count))
    max_gain = unit_power * (1e-3 * n_units) ** 2
    settings = {
        "channels": amplitude * complex_normal(rng, n_units, n_users),
        "targets": 1e-3 * directions[:n_targets].T,
        "clutter": 1e-3 * directions[n_targets:].T,
        "min_gain": more.pop("fraction", 0.8 if count == 1 else 0.6 / count) * max_gain,
        "max_clutter_gain": more.pop("clutter_fraction", 0.01) * max_gain,
        "min_rate": np.log2(1 + 10 ** (snr_db / 10) / (8 * n_users)),
    }
    del settings["min_gain" if objective == "gain" else "min_rate"]
    return Problem(
        unit_power=unit_power, noise_power=noise_power, objective=objective, **(settings | more)
    )


def known_optima(objective, source):
    """Return {name: (problem, best known value or None if infeasible)} from independent code."""
    cases, threshold = {}, "min_rate" if objective == "gain" else "min_gain"
    for case in json.loads(source.read_text()):
        channels, target = np.array(case["channels"]), np.array(case["target"])
        problem = Problem(
            channels=channels[0] + 1j * channels[1],
            targets=target[0] + 1j * target[1],
            unit_power=case["unit_power"],
            noise_power=case["noise_power"],
            objective=objective,
            **{threshold: case[objective][threshold]},
        )
        known = case["gain"]["optimum"] if objective == "gain" else case["sum_rate"]["best_known"]
        cases[case["name"]] = (problem, known)
    return cases


def as_matlab(value):
    """Turn a list into a cell array, and a tuple of dicts into a struct array."""
    if isinstance(value, dict):
        return {field: as_matlab(each) for field, each in value.items()}
    if not isinstance(value, list | tuple):
        return value
    is_cell = isinstance(value, list)
    entries = np.empty(len(value), object if is_cell else [(f, object) for f in value[0]])
    for index, each in enumerate(value):
        entries[index] = as_matlab(each) if is_cell else tuple(each.values())
    return entries


def save_mat73(path, variables):
    """Write version 7.3 as MATLAB does, from what `as_matlab` or `scipy.io.savemat` takes."""

    def refer(group, name, entries):
        store = group.file.require_group("#refs#")
        references = [put(store, f"r{next(counter)}", each).ref for each in entries.T.flat]
        data = np.reshape(references, entries.T.shape)
        return group.create_dataset(name, data=data, dtype=h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, each in value.items():
                put(node, field, each)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.uint16([*map(ord, value)])), "char"
        elif not (value := np.atleast_2d(value)).size:
            node, kind = group.create_dataset(name, data=np.uint64(value.shape)), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        elif value.dtype.names:
            node, kind = group.create_group(name), "struct"
            for field in value.dtype.names:
                refer(node, field, value[field])
        elif value.dtype.hasobject:
            node, kind = refer(group, name, value), "cell"
        else:
            data = np.ascontiguousarray(value.T)
            if np.iscomplexobj(data):
                data = data.astype(complex).view([("real", float), ("imag", float)])
            node, kind = group.create_dataset(name, data=data), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    counter = itertools.count()
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, as_matlab(value))
    with path.open("rb+") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def three_episodes(vector_env, length=4):
    """Return all that a vector env gives, with one copy put out of step by a partial reset."""
    rng, shape = np.random.default_rng(0), vector_env.action_space.shape
    log = [vector_env.reset(seed=7)]
    for step in range(3 * length + 4):
        log.append(vector_env.step(rng.uniform(-1, 1, shape).astype(np.float32)))
        if vector_env.metadata["autoreset_mode"].name == "DISABLED" and log[-1][3].any():
            log.append(vector_env.reset(options={"reset_mask": log[-1][3].copy()}))
        if step == 1:
            log.append(vector_env.reset(options={"reset_mask": np.arange(shape[0]) == 1}))
    return log


def assert_same(one, other):
    """Compare nested results exactly, the types of arrays included."""
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        one, other = list(one.values()), [other[key] for key in one]
    if isinstance(one, list | tuple) or getattr(one, "dtype", None) == np.dtype(object):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(one, other, strict=True)


@st.composite
def hard_problems(draw):
    """Draw small problems at the edges: of size, SNR, geometry and threshold."""
    problem = random_problem(
        draw(st.integers(0, 9999)),
        draw(st.sampled_from(["sum_rate", "gain"])),
        draw(st.sampled_from([(1, 1), (3, 1), (2, 2), (4, 2)])),
        n_users=draw(st.integers(1, 5)),
        snr_db=draw(st.sampled_from([-10, 10, 40, 70])),
    )
    channels = problem.channels.copy()
    shape = draw(st.sampled_from(["plain", "collinear", "at the target", "zero"]))
    if shape == "collinear":
        channels[:, -1] = 0.5j * channels[:, 0]
    elif shape == "at the target":
        channels[:, 0] = 1e3 * problem.targets[:, 0] * np.abs(channels[:, 0]).mean()
    elif shape == "zero":
        channels[:, 0] = 0
    share = draw(st.sampled_from([0, 0.05, 0.3, 0.8, 1, 1.01]))
    peak_rates = np.log2(1 + 1e10 * np.abs(channels).sum(axis=0) ** 2)
    asked = peak_rates * (np.arange(problem.n_users) < draw(st.sampled_from([1, 5])))
    if problem.objective == "gain":
        return problem.replace(channels=channels, min_rate=share * asked)
    return problem.replace(channels=channels, min_gain=share * problem.max_gain)


class Run(NamedTuple):
    code: int
    out: str
    err: str


def tris(*words):
    """Run the command in this process."""
    from tris_bench.cli import main

    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return Run(stop.value.code or 0, out.getvalue(), err.getvalue())


def refusal(*words):
    """Return the one line with which the command fails."""
    run = tris(*words)
    assert run.code == 1 and run.err.startswith("Error: ") and run.err.count("\n") == 1, run
    assert "TRIS_DEBUG" not in run.err
    return run.err


def bench(*words, policies=("zf",), out="out"):
    """Return the results of `tris bench`, and what it printed."""
    from tris_bench import load_results

    run = tris("bench", *words, "--out", out, *(w for name in policies for w in ("--policy", name)))
    assert run.code == 0, run.err
    return load_results(out), run.out


def scores_of(*words, **more):
    return [row.score.value for row in bench(*words, **more)[0].tables[0].rows]


def python(*words, **variables):
    """Run Python in a process of its own, with more environment `variables`."""
    command = [sys.executable, *map(str, words)]
    variables = os.environ | {name: str(value) for name, value in variables.items()}
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    return Run(done.returncode, done.stdout, done.stderr)


def sharing(problem):
    """Return `problem` for an array whose units share the same total power."""
    return problem.replace(total_power=problem.n_units * problem.unit_power)
