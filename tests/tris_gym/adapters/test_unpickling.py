"""An environment that version 0.1.0 pickled goes on playing."""

import copy
import pickle
from operator import attrgetter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from support import assert_same, complex_normal

# The attributes of that version. A stored pickle would depend on the versions of the libraries.
SHARED = "_np_random _np_random_seed action_space observation_space simulation"
SINGLE = f"{SHARED} _action_shape _block _renderer _shown _trails"
VECTOR = f"""{SHARED} _blocks _length _rngs autoreset_mode metadata num_envs single_action_space
    single_observation_space"""
SIMULATION = """_beams _episodes _rules _started action_mode action_name action_space copies
    knowledge observation_mode observation_name observation_space recording reward scenario world"""


def as_first_released(env, names):
    def keep(owner, names):
        for name in vars(owner).keys() - names.split():
            del vars(owner)[name]

    old, spec = copy.deepcopy(env), EnvSpec(env.spec.id, "any:Env", kwargs=env.spec.kwargs)
    keep(old, names)
    keep(old.simulation, SIMULATION)
    keep(old.simulation.world._source, "scenario recording simulator")
    keep(old.simulation.recording, "channels targets target_angles_deg")
    vars(old).update(scenario=env.scenario, spec=spec)
    return pickle.dumps(old)


@pytest.mark.parametrize("reward", [None, "objective", attrgetter("sum_rate")])
@pytest.mark.parametrize(
    ("make", "names"), [(gym.make, SINGLE), (gym.make_vec, VECTOR)], ids=["single", "vector"]
)
def test_it_steps_resets_and_changes_its_settings(make, names, reward):
    channels = 1e-4 * complex_normal(np.random.default_rng(0), 30, 16, 2)
    options = {"channels": channels, "episode_blocks": 4, "max_episode_steps": 3, "reward": reward}
    env = make("TRIS-ISAC-Gain-v0", **options).unwrapped
    env.reset(seed=0)
    old, action = pickle.loads(as_first_released(env, names)), env.action_space.sample()

    def go_on(each):
        log = [each.step(action) for _ in range(4)]
        for options in (None, {"noise_dbm": -80}):
            log += [each.reset(options=options), *(each.step(action) for _ in range(4))]
        return [*log, each.spec.max_episode_steps]

    assert_same(go_on(old), go_on(env))
