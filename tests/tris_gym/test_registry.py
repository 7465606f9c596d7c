"""Other people's channel sources, actions, observations, rewards and tasks."""

import copy
import pickle
from itertools import islice

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import tris_gym
from support import assert_same, complex_normal, three_episodes
from tris_gym import InputError, Scenario

PLUGIN = f"of the plug-in {__name__}"


def rayleigh(scenario, rng):
    while True:
        targets = 1e-3 * np.exp(6j * rng.random((scenario.n_units, scenario.n_targets)))
        yield 1e-4 * complex_normal(rng, scenario.n_units, scenario.n_users), targets


def users_only(scenario, rng):
    for channels, _ in rayleigh(scenario, rng):
        yield channels, None


class Phases:
    """One beam of constant modulus, for the first user."""

    def __init__(self, scenario):
        self.size, self.scenario = scenario.n_units, scenario

    def decode(self, actions, links):
        beams = np.zeros((len(actions), self.size, self.scenario.n_beams), complex)
        beams[:, :, 0] = np.sqrt(self.scenario.unit_power) * np.exp(1j * np.pi * actions)
        return beams


class FirstUserPhases:
    bound = 1.0

    def __init__(self, scenario):
        self.size = scenario.n_units

    def observe(self, knowledge):
        return np.angle(knowledge.links[:, 0]) / np.pi


@pytest.fixture
def mine():
    tris_gym.register_action("Phases", Phases)
    tris_gym.register_observation("phases", FirstUserPhases)
    tris_gym.register_reward("first", lambda metrics: metrics.rates[0])
    modes = {"action": "phases", "observation": "phases", "reward": "first"}
    tris_gym.register_task("Mine-v0", n_users=3, channel_source=rayleigh, **modes)


def play(env, n_steps):
    action = np.full(env.action_space.shape, 0.3, np.float32)
    return [env.step(action) for _ in range(n_steps)]


@pytest.mark.usefixtures("mine")
def test_a_task_of_plugins_gives_the_closed_form_rate():
    env = gym.make("Mine-v0")
    check_env(env.unwrapped, skip_render_check=True)
    observation, _ = env.reset(seed=0)
    channel = env.unwrapped.problem.channels[:, 0]
    assert env.step(observation)[1] == pytest.approx(np.log2(1 + 1e10 * abs(channel).sum() ** 2))


@pytest.mark.usefixtures("mine")
def test_its_native_copies_equal_separate_ones():
    native, apart = (
        three_episodes(gym.make_vec("Mine-v0", 3, vectorization_mode=mode, episode_blocks=4))
        for mode in ("vector_entry_point", "sync")
    )
    assert_same(
        [each[:2] for each in native if len(each) > 2], [e[:2] for e in apart if len(e) > 2]
    )


def test_blocks_are_played_as_they_are_yielded():
    blocks = list(islice(rayleigh(Scenario(), np.random.default_rng(0)), 3))

    def source(scenario, rng):
        yield from blocks

    env = gym.make("TRIS-ISAC-v0", channel_source=source, episode_blocks=3)
    for _ in range(2):
        env.reset()
        for channels, targets in blocks:
            assert_same(
                [env.unwrapped.problem.channels, env.unwrapped.problem.targets], [channels, targets]
            )
            truncated = play(env, 1)[0][3]
        assert truncated
    with pytest.raises(InputError, match="Call reset"):
        play(env, 1)


@pytest.mark.parametrize("env_id", list(tris_gym.TASKS))
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike(env_id, clone):
    tris_gym.register_channel_source("mine", lambda *arguments: users_only(*arguments))
    env = gym.make(env_id, channel_source="mine", action="aim", render_mode="rgb_array")
    env.reset(seed=1)
    play(env, 3)
    twin = clone(env)
    assert_same([play(twin, 3), twin.reset()], [play(env, 3), env.reset()])


def test_a_reset_changes_the_source():
    env, other = gym.make("TRIS-ISAC-v0"), gym.make("TRIS-ISAC-v0", channel_source=rayleigh)
    assert_same(env.reset(seed=2, options={"channel_source": rayleigh}), other.reset(seed=2))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda h, a: (h.T, a), r"block 2's channels of shape \(2, 16\). Give \(units, users\)"),
        (lambda h, a: (h, a[:3]), "targets of shape"),
        (lambda h, a: (h * np.nan, a), "NaN"),
        (lambda h, a: (h, 0 * a), "all zero"),
        (lambda h, a: (1e200 * h, a), "overflow"),
        (lambda h, a: ("text", a), "array of numbers"),
        (lambda h, a: h, r"Yield \(channels, targets\)"),
        (lambda h, a: None, "ended early"),
    ],
)
def test_a_bad_block_names_the_plugin(spoil, words):
    def source(scenario, rng):
        blocks = rayleigh(scenario, rng)
        yield from (next(blocks), next(blocks))
        if (spoilt := spoil(*next(blocks))) is not None:
            yield spoilt

    tris_gym.register_channel_source("bad", source)
    env = gym.make("TRIS-ISAC-v0", channel_source="bad")
    env.reset(seed=0)
    play(env, 1)
    with pytest.raises(InputError, match=f"'bad' {PLUGIN} .*{words}"):
        play(env, 1)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(lambda x: x[:, :-1], "shape"), (lambda x: x * np.nan, "NaN"), (lambda x: None, "NoneType")],
)
@pytest.mark.parametrize(
    ("kind", "cls", "method"),
    [("action", Phases, "decode"), ("observation", FirstUserPhases, "observe")],
)
def test_a_bad_mode_names_the_plugin(kind, cls, method, spoil, words):
    spoilt = type("Bad", (cls,), {method: lambda *given: spoil(getattr(cls, method)(*given))})
    getattr(tris_gym, f"register_{kind}")("bad", spoilt)
    with pytest.raises(InputError, match=f"{kind} 'bad' {PLUGIN} .*{words}"):
        env = gym.make("TRIS-ISAC-v0", **{kind: "bad"})
        env.reset(seed=0)
        play(env, 1)


@pytest.mark.parametrize("value", [np.nan, None, [1.0, 2.0], "1", 1j])
def test_a_bad_reward_names_the_plugin(value):
    tris_gym.register_reward("bad", lambda metrics: value)
    env = gym.make("TRIS-ISAC-v0", reward="bad")
    env.reset(seed=0)
    with pytest.raises(InputError, match=f"'bad' {PLUGIN} returned"):
        play(env, 1)


def test_a_plugins_own_error_keeps_its_type_and_gains_its_name():
    def source(scenario, rng):
        yield 1 / 0

    with pytest.raises(ZeroDivisionError, match=r"source.* raised this"):
        gym.make("TRIS-ISAC-v0", channel_source=source).reset()


@pytest.mark.parametrize(
    ("register", "ours"),
    [
        (tris_gym.register_action, "AIM"),
        (tris_gym.register_observation, "features"),
        (tris_gym.register_reward, "default"),
        (tris_gym.register_channel_source, "rician"),
        (lambda name, _, **more: tris_gym.register_task(name, **more), "tris-isac-v0"),
    ],
)
def test_a_name_is_taken_once(register, ours):
    with pytest.raises(InputError, match=f"{__name__} cannot .* tris-gym already uses"):
        register(ours, rayleigh, replace=True)
    with pytest.raises(InputError, match="cannot name"):
        register("a b", rayleigh)
    register("mine", rayleigh)
    with pytest.raises(InputError, match=f"the plug-in {__name__} already uses"):
        register("mine", users_only)
    register("mine", users_only, replace=True)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: tris_gym.register_task("Pendulum-v1"), "already registered"),
        (lambda: tris_gym.register_task("Mine-v0", n_user=3), "Mine-v0.*'n_users'"),
        (lambda: tris_gym.register_task("Mine-v0", n_users=0), "Mine-v0.*n_users"),
        (lambda: tris_gym.register_channel_source("mine", rayleigh(0, 0)), "function itself"),
        (lambda: gym.make("TRIS-ISAC-v0", channel_source="absent"), "--plugin"),
        (lambda: gym.make("TRIS-ISAC-Tracking-v0", channel_source=rayleigh).reset(), "Yield None"),
        (
            lambda: gym.make("TRIS-ISAC-v0", channel_source=rayleigh, channels=np.ones((16, 2))),
            "both",
        ),
        (lambda: Scenario(channel_source=rayleigh).stored(), "register_channel_source"),
    ],
)
def test_what_cannot_work_is_refused(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


def test_a_task_takes_the_other_keywords_of_make():
    channels = 1e-4 * complex_normal(np.random.default_rng(0), 10, 16, 3)
    options = {"channels": channels, "split": "test", "scenario": {"noise_dbm": -80}}
    tris_gym.register_task("Mine-v0", max_episode_steps=2, **options)
    env = gym.make("Mine-v0")
    env.reset(seed=0)
    assert_same(env.unwrapped.problem.channels, channels[8])
    assert env.unwrapped.scenario.noise_dbm == -80
    assert [step[3] for step in play(env, 2)] == [False, True]


def test_a_mode_that_works_in_place_cannot_change_the_true_block():
    class InPlace(Phases, FirstUserPhases):
        def basis(self, knowledge):
            for each in (knowledge.links, knowledge.prediction.links, knowledge.min_fractions):
                each *= 0.5
            return knowledge.links

        def observe(self, knowledge):
            return np.angle(self.basis(knowledge)[:, 0]) / np.pi

    tris_gym.register_action("careful", Phases)
    tris_gym.register_action("careless", InPlace)
    tris_gym.register_observation("careless", InPlace)
    infos = []
    for modes in ({"action": "careful"}, {"action": "careless", "observation": "careless"}):
        env = gym.make("TRIS-ISAC-v0", **modes)
        env.reset(seed=0)
        infos.append([step[4] for step in play(env, 2)])
    assert_same(*infos)


@pytest.mark.usefixtures("mine")
def test_a_registered_lambda_is_pickled_by_its_name():
    env = gym.make("TRIS-ISAC-v0", reward="first")
    env.reset(seed=0)
    assert_same(play(pickle.loads(pickle.dumps(env)), 1), play(env, 1))


def test_a_setting_that_the_source_does_not_read_is_warned_of():
    def source(scenario, rng):
        for channels, _ in rayleigh(scenario, rng):
            yield channels * scenario.user_height, None

    with pytest.warns(UserWarning, match="rician_factor has no effect") as caught:
        gym.make(
            "TRIS-ISAC-v0", channel_source=source, rician_factor=9, user_height=2, target_height=3
        )
    assert len(caught) == 1
