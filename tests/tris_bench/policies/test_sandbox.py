"""Nothing that a policy does to what it is handed reaches the episode that is scored."""

import numpy as np
import pytest

from support import SMALL, complex_normal, scores_of, tris

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")
POLICIES = """
import contextlib, copy
import numpy as np
from tris_baselines import solve

def overwrite(env):
    simulation = env.unwrapped.simulation
    simulation.world.links[:] *= 10
    with contextlib.suppress(AttributeError, ValueError):
        simulation.recording.channels[:] *= 10

DEEDS = {
    "nothing": lambda env: None,
    "reset": lambda env: env.reset(),
    "reseed": lambda env: env.reset(seed=3),
    "step": lambda env: env.step(env.action_space.sample()),
    "draw": lambda env: env.np_random.random(99),
    "settings": lambda env: env.reset(options={"noise_dbm": -120}),
    "overwrite": overwrite,
}

def meddler(env, deed):
    DEEDS[deed](env)
    def act(observation):
        action = env.unwrapped.encode(solve(env.unwrapped.problem, "zf").beamformers)
        DEEDS[deed](env)
        observation[:] = 0
        return action
    return act

def peeker(env, at):
    def act(observation):
        seen = copy.deepcopy(env.unwrapped)
        if at == "next":
            seen.step(seen.action_space.sample())
        problem = seen.reference_problem if at == "truth" else seen.problem
        return seen.encode(solve(problem.replace(min_gain=0.9 * problem.max_gains)).beamformers)
    return act

def replayer(env):
    twin = copy.deepcopy(env.unwrapped)
    twin.reset(seed=twin.np_random_seed)
    def act(observation):
        action = twin.encode(solve(twin.reference_problem).beamformers)
        twin.step(action)
        return action
    return act

class Constant:
    def predict(self, observation):
        return np.zeros(96), None

constant = Constant()
"""
DEEDS = ["nothing", "reset", "reseed", "step", "draw", "settings", "overwrite"]


@pytest.fixture(autouse=True)
def own_file(in_tmp):
    (in_tmp / "own.py").write_text(POLICIES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", [[], ["--env", "TRIS-ISAC-Tracking-v0"], ["--channels", "h.npz", "--split", "test"]]
)
def test_meddling_changes_no_score(flags):
    channels = 1e-4 * complex_normal(np.random.default_rng(0), 60, 16, 2)
    np.savez("h.npz", H=channels, H_axes="block,unit,user", convention="plain")
    policies = [*(f"own.py:meddler[deed={deed}]" for deed in DEEDS), "zf"]
    *own, zf = scores_of(*SMALL, *flags, policies=policies)
    assert own == [own[0]] * len(DEEDS) and own[0] == pytest.approx(zf, rel=1e-4) and 0 < zf < 1


@pytest.mark.slow
def test_neither_the_truth_nor_the_next_estimate_can_be_read():
    policies = [f"own.py:peeker[at={at}]" for at in ("belief", "truth", "next")]
    belief, truth, coming = scores_of(*SMALL, "--env", "TRIS-ISAC-Delayed-v0", policies=policies)
    assert truth == belief < 0.6 and coming <= belief * 1.01


@pytest.mark.slow
def test_the_seed_of_the_sandbox_does_not_replay_the_scored_episode():
    (score,) = scores_of(*SMALL, "--env", "TRIS-ISAC-Delayed-v0", policies=["own.py:replayer"])
    assert score < 0.2


@pytest.mark.slow
def test_options_that_nothing_would_read_are_refused():
    run = tris("bench", *SMALL, "--policy", "own.py:constant[level=1]")
    assert run.code == 1 and "cannot take the option level" in run.out
