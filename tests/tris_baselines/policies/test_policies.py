import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from support import assert_same, three_episodes
from tris_baselines import METHODS, OracleReward, can_solve, make_policy, solve
from tris_baselines.policies.fixed_aim import best_aim
from tris_gym import InputError, Scenario


def mean_earned(name, env_id, episodes=4, blocks=15, **options):
    env = gym.make_vec(env_id, episodes, **options)
    policy, observations, earned = make_policy(name, env), env.reset(seed=0)[0], []
    for _ in range(blocks):
        observations, _, _, _, infos = env.step(policy.predict(observations)[0])
        earned.append(infos["objective"] * infos["feasible"])
    return np.mean(earned)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["TRIS-ISAC-v0", "TRIS-ISAC-Gain-v0"])
@pytest.mark.parametrize(
    "method", [name for name in METHODS if name not in ("sdr", "phase-search")]
)
def test_evaluate_policy_takes_a_solver_and_gets_its_value(env_id, method):
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv

    if method == "wmmse":
        env_id, settings = "TRIS-ISAC-v0", {"power_limit": "total", "n_targets": 0}
    else:
        settings = {}
    env = gym.make(env_id, episode_blocks=1, **settings)
    env.reset(seed=0)
    metrics = solve(env.unwrapped.problem, method).metrics
    looped = DummyVecEnv([lambda: Monitor(env)])
    looped.seed(0)
    mean, _ = evaluate_policy(make_policy(method, looped), looped, n_eval_episodes=1)
    assert mean == pytest.approx(metrics.objective if metrics.feasible else -metrics.cost, rel=1e-3)


def test_a_policy_names_the_mode_that_it_needs():
    with pytest.raises(InputError, match='needs action="beamformers"'):
        make_policy("zf", gym.make("TRIS-ISAC-v0", action="aim"))


@pytest.mark.slow
def test_fixed_aim_is_one_action_and_beats_the_neutral_one():
    env = gym.make_vec("TRIS-ISAC-v0", 300, action="aim")
    actions = make_policy("fixed-aim", env).predict(env.reset(seed=0)[0])[0]
    assert (actions == actions[0]).all()
    tuned = env.step(actions)[1].mean()
    env.reset(seed=0)
    assert tuned > max(env.step(0 * actions)[1].mean(), 0.75 * 22.2)


@pytest.mark.slow
@pytest.mark.parametrize(("n_users", "least"), [(2, 0.995), (4, 0.96)])
@pytest.mark.parametrize("settings", [{}, {"objective": "gain", "min_rate": 8}])
def test_searching_the_aim_action_comes_close_to_the_oracle(n_users, least, settings):
    env, found, best = (
        gym.make("TRIS-ISAC-v0", action="aim", n_users=n_users, **settings).unwrapped,
        0,
        0,
    )
    for seed in range(6 // n_users + 1):
        env.reset(seed=seed)
        best += solve(env.problem).metrics.objective
        found += env.step(best_aim(env.scenario, env.simulation.world.links[0]))[1]
    assert least <= found / best <= 1.0001


def test_robust_beats_trusting_stale_estimates():
    robust, trusting = (mean_earned(name, "TRIS-ISAC-Delayed-v0") for name in ("robust", "oracle"))
    assert robust > 1.5 * trusting


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fixed-gain", "hold-track"])
def test_the_tracking_baselines_beat_spending_exactly_what_is_believed(name):
    assert mean_earned(name, "TRIS-ISAC-Tracking-v0", blocks=60) > mean_earned(
        "oracle", "TRIS-ISAC-Tracking-v0", blocks=60
    )


@pytest.mark.parametrize("method", ["oracle", "fp-admm", "fp-socp"])
@pytest.mark.parametrize("mode", ["ratio", "regret"])
def test_oracle_reward_compares_with_the_solver_on_the_same_block(method, mode):
    env = OracleReward(gym.make("TRIS-ISAC-v0"), method=method, mode=mode)
    env.reset(seed=0)
    best, own = (solve(env.unwrapped.problem, each) for each in (method, "zf"))
    _, reward, _, _, info = env.step(env.unwrapped.encode(own.beamformers))
    assert info["oracle_value"] == best.value
    expected = own.value / best.value if mode == "ratio" else own.value - best.value
    assert reward == pytest.approx(expected, abs=1e-4)
    _, reward, _, _, info = env.step(np.zeros(96, np.float32))
    assert reward == (-1 if mode == "ratio" else -1 - info["oracle_value"])


@pytest.mark.parametrize("mode", ["ratio", "regret"])
def test_oracle_reward_is_zero_on_an_infeasible_block(mode):
    env = OracleReward(gym.make("TRIS-ISAC-Gain-v0", min_rate=40), mode=mode)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(env.action_space.sample())
    assert (reward, info["oracle_feasible"], info["oracle_value"]) == (0, False, 0)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_oracle_reward_matches_the_single_one(mode):
    options = {"action": "aim", "episode_blocks": 4, "min_gain_fraction": 0.5}
    native = OracleReward(gym.make_vec("TRIS-ISAC-v0", 2, autoreset_mode=mode, **options))
    makers = [lambda: OracleReward(gym.make("TRIS-ISAC-v0", **options))] * 2
    assert_same(three_episodes(native), three_episodes(SyncVectorEnv(makers, autoreset_mode=mode)))


def test_a_wrapped_env_is_remade_from_its_spec():
    remade = gym.make(OracleReward(gym.make("TRIS-ISAC-v0"), "zf", "regret").spec)
    remade.reset(seed=0)
    assert remade.step(np.zeros(96, np.float32))[1] < -10


@pytest.mark.parametrize("env_id", ["TRIS-ISAC-v0", "TRIS-ISAC-Gain-v0"])
def test_robust_matches_the_oracle_on_late_estimates_of_a_still_world(env_id):
    still = {"user_speed": 0, "target_speed": 0, "csi_delay": 1, "episodes": 20, "blocks": 1}
    robust, oracle = (mean_earned(name, env_id, **still) for name in ("robust", "oracle"))
    assert robust == pytest.approx(oracle, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", [name for name in METHODS if can_solve(name, Scenario())])
def test_a_margin_raises_the_thresholds(method):
    for env, name, wanted in (
        (gym.make("TRIS-ISAC-v0"), "gain_fraction", 0.88),
        (gym.make("TRIS-ISAC-Gain-v0", n_users=1, min_rate=12), "rates", 13.2),
    ):
        action = make_policy(method, env, margin=0.1).predict(env.reset(seed=0)[0])[0]
        assert env.step(action)[4][name] == pytest.approx(wanted, rel=3e-3)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("zf", {"margin": -1}, "margin is -1"),
        ("zf", {"margn": 1}, "Did you mean 'margin'"),
        ("zf", {"method": "mrt"}, "no option 'method'"),
        ("robust", {"margin": "wide"}, "Give a number"),
        ("fixed-gain", {"fraction": 0.5, "gain_dbm": -30}, "only one"),
    ],
)
def test_a_bad_option_of_a_policy_is_named(name, options, cause):
    with pytest.raises(InputError, match=cause):
        make_policy(name, gym.make("TRIS-ISAC-v0"), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("zf-select", 0.985), ("rzf", 0.97)])
def test_the_cheap_baselines_come_close_to_the_oracle(name, least):
    found, best = (mean_earned(each, "TRIS-ISAC-v0", 400, 1) for each in (name, "oracle"))
    assert least <= found / best <= 1


@pytest.mark.slow
def test_a_line_search_mends_what_fixed_aim_misses():
    options = {"episodes": 300, "blocks": 1, "action": "aim", "observation": "channels"}
    searched, fixed = (
        mean_earned(n, "TRIS-ISAC-v0", **options) for n in ("line-search-aim", "fixed-aim")
    )
    assert searched > 1.13 * fixed


def test_a_policy_and_a_reward_follow_the_settings_of_a_reset():
    env = OracleReward(gym.make("TRIS-ISAC-v0"))
    policy = make_policy("oracle", env)
    for options in ({"user_weights": [1, 9]}, {"objective": "gain", "min_rate": 5}):
        observation = env.reset(seed=0, options=options)[0]
        assert env.step(policy.predict(observation)[0])[1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["zf", "robust"])
def test_a_margin_needs_a_threshold(name):
    env = gym.make("TRIS-ISAC-Delayed-v0", n_targets=0)
    with pytest.raises(InputError, match="no targets and no limits"):
        make_policy(name, env, margin=0.1)
    assert env.step(make_policy(name, env).predict(env.reset(seed=0)[0])[0])[4]["feasible"]


@pytest.mark.parametrize(("apart", "n_served"), [(0.0, 1), (40.0, 2)])
def test_kalman_drops_one_of_two_users_who_cannot_be_told_apart(apart, n_served):
    places = {"user_positions": [[-20, 30], [apart - 20, 30]], "rician_factor": 1e6}
    env = gym.make("TRIS-ISAC-Feedback-v0", action="probing", observation="channels", **places)
    policy, observation, probes = make_policy("kalman", env), env.reset(seed=0)[0], []
    for _ in range(20):
        probes.append((action := policy.predict(observation)[0])[-1])
        observation = env.step(action)[0]
    assert (action[:2] > -0.5).sum() == n_served and probes[-1] < 0.2 * probes[0]
    assert make_policy("kalman", env, probe=0).predict(env.reset(seed=0)[0])[0][-1] == 0


def test_under_a_mean_gain_the_oracles_reward_compares_with_the_reference_problem():
    env = OracleReward(gym.make("TRIS-ISAC-v0", gain_memory=0.9, action="priorities"))
    env.reset(seed=0)
    env.step([1, 1, 1])  # Full gain lowers what the next block needs.
    assert env.unwrapped.problem.scaled().min_fractions == pytest.approx(0.62)
    expected = solve(env.unwrapped.reference_problem).value
    assert env.step([1, 1, 1])[4]["oracle_value"] == pytest.approx(expected)
