import pickle
from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import complex_normal
from tris_gym import InputError, Scenario, load_scenario, save_scenario
from tris_gym.utils.errors import InputWarning

ID = "TRIS-ISAC-Traffic-v0"
QUIET = "ignore:No policy can carry"


def infos_of(env, n_steps=50, seed=0, action_seed=0):
    rng = np.random.default_rng(action_seed)
    env.reset(seed=seed)
    infos = [env.step(rng.uniform(-1, 1, env.action_space.shape))[4] for _ in range(n_steps)]
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


def packet_by_packet(arrived, rates, deadline):
    """Yield what one user's queue delivers, drops, holds and has waited in each block."""
    queue = deque()
    for now, (amount, rate) in enumerate(zip(arrived, rates, strict=True)):
        queue.append([now, amount])
        delivered = waited = 0.0
        for packet in queue:
            sent = min(packet[1], rate - delivered)
            packet[1] -= sent
            delivered, waited = delivered + sent, waited + sent * (now - packet[0])
        dropped = queue.popleft()[1] if now - queue[0][0] == deadline - 1 else 0.0
        yield delivered, dropped, sum(left for _, left in queue), waited


@pytest.mark.slow
@pytest.mark.filterwarnings(QUIET)
@given(
    seed=st.integers(0, 999),
    load=st.sampled_from([0, 3, 20, 500]),
    deadlines=st.lists(st.integers(1, 12), min_size=1, max_size=4),
    action=st.sampled_from(["priorities", "aim"]),
    more=st.sampled_from([{}, {"csi_delay": 1}, {"gain_memory": 0, "min_gain_fraction": 0.3}]),
)
def test_every_bit_is_delivered_dropped_or_queued(seed, load, deadlines, action, more):
    settings = {"n_users": len(deadlines), "deadlines": deadlines, "traffic_load": load} | more
    got = infos_of(gym.make(ID, action=action, **settings), 30, seed, seed)
    settled = (got["delivered"] + got["dropped"]).cumsum(axis=0)
    np.testing.assert_allclose(settled + got["queued"], got["arrived"].cumsum(axis=0), atol=1e-9)
    np.testing.assert_allclose(got["objective"], got["delivered"].sum(axis=1))
    usable = got["rates"] * got["feasible"][:, None]
    for user, deadline in enumerate(deadlines):
        literal = list(packet_by_packet(got["arrived"][:, user], usable[:, user], deadline))
        ours = [got[name][:, user] for name in ("delivered", "dropped", "queued", "waited")]
        np.testing.assert_allclose(np.transpose(ours), literal, atol=1e-9)


def test_arrivals_depend_on_the_seed_alone_and_leave_the_channels_alone():
    variants = [{}, {"action": "aim"}, {"csi_delay": 2, "csi_error_db": -10}, {"array": (8, 2)}]
    runs = [infos_of(gym.make(ID, **each), 90, 3, index) for index, each in enumerate(variants)]
    for run in runs[1:]:
        np.testing.assert_array_equal(run["arrived"], runs[0]["arrived"])
    assert not np.array_equal(infos_of(gym.make(ID), 90, 4)["arrived"], runs[0]["arrived"])
    without = infos_of(gym.make(ID, traffic_load=None), 90, 3)
    np.testing.assert_array_equal(without["rates"], runs[0]["rates"])


def test_arrivals_have_the_moments_of_their_chain_and_the_belief_is_calibrated():
    settings = {"burst_blocks": 5, "idle_blocks": 15, "packet_size": 4, "traffic_load": 6}
    env = gym.make_vec(ID, 2000, array=(2, 2), **settings)
    env.reset(seed=0)
    arrivals, amounts, chances = env.simulation.knowledge.queues.arrivals, [], []
    for _ in range(70):
        amounts.append(arrivals.amounts.copy())
        chances.append(arrivals.burst_chances.copy())
        arrivals.advance(env.simulation.copies)
    amounts, chances, while_on, duty = np.array(amounts), np.array(chances), 6.0, 0.25
    assert (amounts % 4 == 0).all()
    assert [amounts[0].mean(), amounts.mean()] == pytest.approx([1.5, 1.5], rel=0.06)
    covariance = while_on**2 * duty * (1 - duty) * (1 - 1 / 5 - 1 / 15)
    for block in (0, 63):  # The second pair straddles two draws.
        pair = amounts[block : block + 2].reshape(2, -1)
        assert np.cov(pair)[0, 1] == pytest.approx(covariance, rel=0.12)
    for low, high in ((0, 0.15), (0.15, 0.7), (0.7, 1)):
        within = (low < chances[:-1]) & (chances[:-1] <= high)
        expected = while_on * chances[:-1][within].mean()
        assert amounts[1:][within].mean() == pytest.approx(expected, rel=0.05)


def test_sources_that_never_idle_send_in_every_block():
    got = infos_of(gym.make(ID, idle_blocks=0, packet_size=0.001), 5)
    np.testing.assert_allclose(got["arrived"], 5, rtol=0.06)


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_a_block_is_feasible_just_when_the_mean_gain_holds(memory):
    env = gym.make(ID, action="aim", gain_memory=memory, min_gain_fraction=0.58)
    got, mean, expected = infos_of(env, 200), 0.58, []
    for gain in got["gain_fraction"]:
        mean = memory * mean + (1 - memory) * gain
        expected.append(mean >= 0.58)
    assert got["feasible"].tolist() == expected and 0 < sum(expected) < 200
    assert not got["delivered"][~got["feasible"]].any()


def test_sensing_done_ahead_buys_rate_later():
    rates = []
    for first_gain in (-1, 1):
        env = gym.make(ID)
        env.reset(seed=0)
        for _ in range(3):
            env.step([1, 1, 1, 1, first_gain])
        info = env.step([1, 1, 1, 1, -1])[4]
        rates.append(info["sum_rate"])
        assert info["feasible"]
    assert info["gain_fraction"] == pytest.approx(0.9 - 0.9 * (1 - 0.9**3), abs=2e-3)
    assert rates[1] > rates[0] + 3


@pytest.mark.parametrize("observation", ["channels", "features", "pairs"])
def test_every_observation_tells_the_queues_and_the_mean_gain(observation):
    env = gym.make(ID, observation=observation).unwrapped
    got = infos_of(env, 20)
    seen, mean = env.simulation.observe()[0].astype(float), 0.9
    for gain in got["gain_fraction"]:
        mean = 0.9 * mean + 0.1 * gain
    users, shared = seen[-50:-2].reshape(4, 12), seen[-2:]
    if observation == "pairs":
        rows = seen[:-80].reshape(4, -1)
        users, shared = rows[:, -14:-2], rows[0, -2:]
    np.testing.assert_allclose(shared, [10 * (mean - 0.9), 0.9], atol=1e-5)
    np.testing.assert_allclose(np.exp(users[:, -1]), [2, 3, 6, 10], rtol=1e-6)
    idle = [env.step([-1, -1, -1, -1, 1])[4] for _ in range(10)]
    for user, deadline in enumerate([2, 3, 6, 10]):  # Unserved, all is dropped as it falls due.
        due = np.cumsum([info["dropped"][user] for info in idle[:deadline]])
        np.testing.assert_allclose(10 * np.expm1(users[user, :deadline]), due, atol=1e-4)
    assert users[:, 9].any()


def test_it_plays_recorded_channels_of_any_number_of_users():
    channels = 1e-4 * complex_normal(np.random.default_rng(0), 30, 16, 3)
    env = gym.make(ID, channels=channels, split="test", traffic_load=10)
    got = infos_of(env)
    assert got["delivered"].shape == (50, 3) and got["delivered"].sum() > 100


def test_a_reward_of_ones_own_sees_what_was_dropped():
    env = gym.make(ID, reward=lambda m: len(m.clutter_fractions) - m.dropped.sum())
    env.reset(seed=0)
    steps = [env.step([-1, -1, -1, -1, 1]) for _ in range(10)]
    assert [step[1] for step in steps] == [-step[4]["dropped"].sum() for step in steps] != [0] * 10


def test_the_state_does_not_grow_with_the_episode():
    env = gym.make(ID, action="beamformers", episode_blocks=10**9)
    sizes = [(infos_of(env, n_steps), len(pickle.dumps(env)))[1] for n_steps in (100, 3000)]
    assert sizes[1] < sizes[0] + 100


def test_a_load_that_cannot_be_carried_runs_and_says_so():
    with pytest.warns(InputWarning, match=r"traffic_load=60\. .* about 2\d"):
        got = infos_of(gym.make(ID, traffic_load=60))
    assert got["dropped"].sum() > got["delivered"].sum() > 0
    with pytest.warns(InputWarning, match="No policy can carry"):
        gym.make_vec(ID, 2).reset(options={"unit_power_dbm": -20})
    gym.make(ID, n_users=32, traffic_load=41)  # A good choice of users reaches 44.


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"traffic_load": -1}, "traffic_load cannot be -1"),
        ({"deadlines": 0}, "deadlines cannot be 0: it should be greater than or equal to 1"),
        ({"deadlines": [2, 3, 0, 1]}, "deadlines cannot be .* greater than or equal to 1"),
        ({"deadlines": 0.5}, "deadlines cannot be 0.5"),
        ({"deadlines": []}, "deadlines has 0 entries"),
        ({"deadlines": [2, 3]}, "deadlines has 2 entries but n_users is 4"),
        ({"burst_blocks": 0.5}, "burst_blocks cannot be 0.5"),
        ({"idle_blocks": 0.5}, "idle_blocks must be at least 1"),
        ({"packet_size": 0}, "packet_size cannot be 0"),
        ({"gain_memory": 1}, "gain_memory cannot be 1"),
        ({"min_gain_dbm": -40}, "set gain_memory to 0"),
        ({"objective": "gain"}, "objective=gain cannot apply"),
        ({"user_weights": [1, 2, 3, 4]}, "user_weights cannot apply"),
    ],
)
def test_a_bad_setting_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        gym.make(ID, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"deadlines": 3},
        {"idle_blocks": 0},
        {"gain_memory": 0.5, "objective": "gain"},
        {"gain_memory": 0.5, "min_gain_fraction": 0, "max_track_error_deg": 1},
    ],
)
def test_a_setting_that_nothing_reads_is_warned_of(settings):
    with pytest.warns(InputWarning, match=f"{next(iter(settings))} has no effect"):
        gym.make("TRIS-ISAC-v0", **settings)


def test_its_settings_survive_a_file(tmp_path):
    scenario = Scenario(traffic_load=7, deadlines=[1, 4], gain_memory=0.5, idle_blocks=0)
    save_scenario(scenario, tmp_path / "s.toml")
    assert dict(load_scenario(tmp_path / "s.toml")) == dict(scenario)
