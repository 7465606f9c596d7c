"""The sum-rate oracle with many users, and on batches."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv

from support import DATA, assert_same, needs_data, random_problem, three_episodes
from tris_baselines import OracleReward, make_policy, solve, solve_batch
from tris_gym import InputError, Problem


def first_block(seed, env_id="TRIS-ISAC-v0", **settings):
    env = gym.make(env_id, **settings).unwrapped
    env.reset(seed=seed)
    return env.problem


def with_users(problem, users):
    users = list(users)
    kept = {name: getattr(problem, name)[users] for name in ("noise_power", "weights", "min_rate")}
    return problem.replace(channels=problem.channels[:, users], **kept)


@pytest.mark.slow
@needs_data
def test_the_best_known_values_of_crowded_problems():
    stored = np.load(DATA / "crowded.npz")
    for kind in {name.split("/")[0] for name in stored}:
        columns = (stored[f"{kind}/{name}"] for name in ("channels", "targets", "weights"))
        for best, channels, target, weights in zip(
            stored[f"{kind}/best_known"], *columns, strict=True
        ):
            power = stored[f"{kind}/unit_power"]
            min_gain = stored[f"{kind}/min_gain_fraction"] * power * np.abs(target).sum() ** 2
            solution = solve(
                Problem(channels, target, power, 1e-12, min_gain=min_gain, weights=weights)
            )
            assert solution.feasible and solution.value >= 0.999 * best, kind
    stored.close()


def test_a_multi_target_block_whose_optimum_serves_both_users():
    env = gym.make("TRIS-ISAC-MultiTarget-v0")
    env.reset(seed=1_000_000_009)
    for _ in range(21):
        env.step(np.zeros(env.action_space.shape))
    solution = solve(env.unwrapped.problem)
    assert solution.feasible and solution.value > 18.15


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{"rician_factor": 100}, {"min_gain_fraction": 0.95}, {"array": "2x1"}, {"unit_power_dbm": 30}],
)
@pytest.mark.parametrize("seed", range(2))
def test_the_papers_method_wins_on_no_set_of_users(seed, settings):
    problem = first_block(seed, n_users=4, **settings)
    sets = [each for size in range(1, 5) for each in itertools.combinations(range(4), size)]
    rivals = [solve(with_users(problem, users), "fp-admm") for users in sets]
    assert solve(problem).value >= 0.999 * max(each.value * each.feasible for each in rivals)


@pytest.mark.parametrize("seed", [0, 1, 11])
def test_the_local_search_is_as_good_as_all_sets_of_ten_of_its_users(seed):
    problem = first_block(seed, n_users=12)
    value = solve(problem).value
    for left_out in range(0, 12, 4):
        users = np.delete(np.arange(12), [left_out, left_out + 1])
        assert value >= 0.998 * solve(with_users(problem, users)).value


def test_the_last_of_sixty_four_users_can_be_served():
    problem = random_problem(0, array=(2, 2), n_users=64, weights=[0] * 63 + [1])
    assert solve(problem).value == pytest.approx(solve(with_users(problem, [63])).value, rel=1e-6)


@pytest.mark.parametrize("fraction", [0.999, 0.999999, 1])
def test_a_threshold_at_the_maximum_leaves_the_best_user_on_the_targets_beam(fraction):
    problem = random_problem(1, n_users=5, fraction=fraction)
    scaled, solution = problem.scaled(), solve(problem)
    riding = np.abs(np.exp(-1j * np.angle(scaled.targets[:, 0])) @ scaled.channels).max()
    assert solution.feasible and solution.value >= np.log2(1 + riding**2) * (1 - 1e-9)


def test_more_effort_finds_no_less_and_is_refused_where_it_has_no_effect():
    problem = first_block(0, n_users=5)
    assert solve(problem, effort=3).value >= solve(problem).value * (1 - 1e-6)
    for effort in (0, 1.5, "much"):
        with pytest.raises(InputError, match="whole number"):
            solve_batch([problem], effort=effort)
    with pytest.raises(InputError, match="no effect"):
        solve(problem.replace(objective="gain"), effort=2)


def test_a_batch_of_mixed_sizes_keeps_its_order_and_its_statuses():
    problems = [
        random_problem(seed, n_users=2 + seed % 3, fraction=[0.8, 1, 1.01, 0][seed % 4])
        for seed in range(24)
    ]
    problems += [random_problem(0, radar_beams=3), random_problem(0, n_targets=2, n_clutter=1)]
    for problem, solution in zip(problems, solve_batch(problems, n_jobs=2), strict=True):
        alone = solve(problem)
        assert solution.status == alone.status
        np.testing.assert_array_equal(solution.beamformers, alone.beamformers)
    assert solve_batch([]) == []


@pytest.mark.parametrize(
    "settings",
    [
        {"n_users": 4, "user_weights": [1, 2, 0, 3], "noise_dbm": [-90, -80, -85, -90]},
        {"n_targets": 2, "n_clutter": 1, "min_gain_fraction": 0.38, "radar_beams": 3},
        {"min_gain_dbm": -29},  # out of reach in some blocks
    ],
)
def test_the_batched_reward_is_that_of_solve(settings):
    copies = OracleReward(gym.make_vec("TRIS-ISAC-v0", 8, **settings))
    copies.reset(seed=0)
    solutions = [solve(problem) for problem in copies.unwrapped.problems]
    infos = copies.step(copies.action_space.sample())[4]
    assert infos["oracle_value"].tolist() == [each.value * each.feasible for each in solutions]
    assert infos["oracle_feasible"].tolist() == [each.feasible for each in solutions]
    assert infos["oracle_feasible"].any()
    assert infos["oracle_feasible"].all() == ("min_gain_dbm" not in settings)


def test_the_vector_reward_of_another_method_matches_the_single_one():
    options = {"action": "aim", "episode_blocks": 4}
    native = OracleReward(gym.make_vec("TRIS-ISAC-v0", 2, **options), "zf", "regret")
    makers = [lambda: OracleReward(gym.make("TRIS-ISAC-v0", **options), "zf", "regret")] * 2
    assert_same(three_episodes(native), three_episodes(SyncVectorEnv(makers)))


@pytest.mark.slow
def test_the_constant_action_for_many_users_serves_the_heaviest():
    env = gym.make("TRIS-ISAC-v0", action="aim", n_users=5, user_weights=[1, 1, 1, 1, 4])
    action = make_policy("fixed-aim", env).predict(env.reset(seed=0)[0])[0]
    assert action[4] == 1 and action[3] == -1


@pytest.mark.parametrize(
    ("seed", "best"),
    [
        (4678914309492827349, 15.6594),
        (7447510388065039787, 15.4729),
        (4727098721388778378, 16.1445),
        (5358364101399110684, 17.4839),
    ],
)
def test_a_shallow_optimum_of_two_aligned_users_is_found(seed, best):
    """The iteration alone ends several per cent lower. `global` proves these values."""
    problem = first_block(seed)
    assert solve(problem).value == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    ("seed", "n_users", "dbm", "known"),
    [
        (6250566007288490297, 2, 10, 13.7405),
        (5885433099347250946, 2, 20, 19.1649),
        (4825188706003229088, 2, 30, 23.4075),
        (8843015026668299756, 2, 30, 24.1508),
        (4768510280211314938, 3, 10, 26.5465),
        (4935266551182845001, 3, 30, 25.9455),
        (5920822931763388544, 3, 30, 39.3363),
        (5455058026370866612, 4, 30, 41.2477),
    ],
)
def test_an_optimum_with_one_weak_user_is_found(seed, n_users, dbm, known):
    """The values are those of version 0.1.0's oracle. A weaker search ends 3 to 16 % lower."""
    assert solve(first_block(seed, n_users=n_users, unit_power_dbm=dbm)).value > 0.9999 * known


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "n_users"), [(39, 12), (7, 12), (14, 17), (0, 20)])
def test_the_local_search_finds_a_better_set_that_is_several_swaps_away(seed, n_users):
    problem = first_block(seed, n_users=n_users, rician_factor=100)
    assert solve(problem).value >= 0.999 * solve(problem, "fp-admm").value


@pytest.mark.parametrize("fractions", [[0, 1], [1, 0], [0, 1 + 1e-9]])
def test_any_target_may_ask_for_its_maximum(fractions):
    problem = random_problem(0, n_targets=2)
    solution = solve(problem.replace(min_gain=fractions * problem.max_gains))
    assert solution.feasible and solution.value > 1


def test_what_cannot_be_searched_is_refused():
    with pytest.raises(InputError, match="at most 64 are supported"):
        solve(random_problem(0, n_users=65))
    with pytest.raises(InputError, match="number of jobs is 0"):
        solve_batch([random_problem(0)], n_jobs=0)
    with pytest.raises(InputError, match="a single problem, use solve"):
        solve_batch(random_problem(0))
