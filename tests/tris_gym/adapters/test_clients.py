"""What other libraries expect of an environment, tried with the libraries themselves."""

import copy
from functools import partial
from itertools import count

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from support import assert_same
from tris_baselines import OracleReward
from tris_gym import InputError, TRISISACEnv


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # It has many of its own.
def test_torchrl_makes_and_plays_the_environment_and_reads_its_info():
    envs = pytest.importorskip("torchrl.envs")
    env = envs.GymEnv("TRIS-ISAC-v0", action="aim", episode_blocks=4).auto_register_info_dict()
    envs.check_env_specs(env)
    first, plain = env.reset(), copy.deepcopy(env.unwrapped)
    rollout = env.rollout(10, auto_reset=False, tensordict=first)
    assert len(rollout) == 4
    for step in rollout:
        info = plain.step(step["action"].numpy())[4]
        for name in ("rates", "sum_rate", "feasible"):
            np.testing.assert_allclose(step["next", name].numpy(), info[name], rtol=1e-6)


def test_an_unknown_keyword_is_pythons_own_error_too():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        gym.make("TRIS-ISAC-v0", frameskip=1)
    assert isinstance(raised.value, InputError)
    with pytest.raises(InputError, match="Did you mean 'action'"):
        gym.make_vec("TRIS-ISAC-v0", 2, actoin="aim")


@pytest.mark.parametrize("length", [7, 100, 250])
def test_the_spec_reports_the_length_of_an_episode_and_does_not_cut_it(length):
    env = gym.make("TRIS-ISAC-v0", episode_blocks=length)
    copies = gym.make_vec("TRIS-ISAC-v0", 2, episode_blocks=length)
    for each in (env, gym.make(env.spec), copies, gym.make_vec(copies.spec)):
        each.reset(seed=0)
        ends = [np.all(each.step(each.action_space.sample())[3]) for _ in range(length)]
        assert each.spec.max_episode_steps == length == 1 + ends.index(True)
    assert gym.make("TRIS-ISAC-v0", max_episode_steps=5).spec.max_episode_steps == 5


def steps_of_an_episode(env, **reset):
    env.reset(seed=0, **reset)
    return next(n for n in count(1) if np.all(env.step(env.action_space.sample())[3]))


@pytest.mark.parametrize(
    "make", [gym.make, gym.make_vec, partial(gym.make_vec, vectorization_mode="sync")]
)
@pytest.mark.parametrize("stored", [False, True])
def test_a_remake_is_cut_only_by_a_limit_that_was_given(make, stored):
    def spec(**options):
        found = gym.make("TRIS-ISAC-v0", episode_blocks=5, **options).spec
        assert found == EnvSpec.from_json(found.to_json())
        return EnvSpec.from_json(found.to_json()) if stored else found

    longer = make(spec(), episode_blocks=9)
    assert steps_of_an_episode(longer) == 9 and (stored or longer.spec.max_episode_steps == 9)
    assert steps_of_an_episode(make(spec()), options={"episode_blocks": 9}) == 9
    assert steps_of_an_episode(make(make(spec()).spec, episode_blocks=9)) == 9
    assert steps_of_an_episode(make(spec(max_episode_steps=5), episode_blocks=9)) == 5


def test_all_keywords_may_come_as_one_mapping_as_from_rllib():
    config = {"action": "aim", "noise_dbm": -80, "scenario": {"n_users": 3}, "render_mode": "human"}
    mapped, plain = TRISISACEnv(config), TRISISACEnv(**config)
    assert mapped.render_mode == "human" and mapped.action_space.shape == (10,)
    assert mapped.scenario == plain.scenario and len(config) == 4


@pytest.mark.filterwarnings("ignore:.* is set to None")
@pytest.mark.parametrize("wrap", [lambda env: env, OracleReward])
def test_minaris_collector_records_infos(wrap, tmp_path, monkeypatch):
    pytest.importorskip("jax")  # The collector needs it.
    import minari

    from tris_gym.adapters.collecting import ZeroResetInfo

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env, plain = (wrap(gym.make("TRIS-ISAC-v0", action="aim", episode_blocks=3)) for _ in "ab")
    collector = minari.DataCollector(env, step_data_callback=ZeroResetInfo, record_infos=True)
    action = np.full(7, 0.6, np.float32)
    for seed in range(2):
        assert collector.reset(seed=seed, options={"minari_autoseed": False})[1] == {}
        for _ in range(3):
            collector.step(action)
    dataset = collector.create_dataset("my/own-v0")
    collector.close()
    plain.reset(seed=1)
    infos = [plain.step(action)[4] for _ in range(3)]
    expected = {key: np.array([info[key] for info in infos]) for key in infos[0]}
    assert_same({key: values[1:] for key, values in dataset[1].infos.items()}, expected)
    assert not any(values[0].any() for values in dataset[1].infos.values())


def test_feasible_serves_as_a_bool_alone_and_in_batches():
    env = gym.make("TRIS-ISAC-v0")
    env.reset(seed=0)
    info = env.step(np.zeros(96, np.float32))[4]
    assert {info["feasible"], False} == {False} and repr(info["feasible"]) == "False"
    assert type(info["objective"] * info["feasible"]) is np.float64
    copies = gym.make_vec("TRIS-ISAC-v0", 2, vectorization_mode="sync", min_gain_fraction=0)
    copies.reset(seed=0)
    assert copies.step(copies.action_space.sample())[4]["feasible"].mean() == 1
