from itertools import product

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

from tris_baselines import OracleReward, make_policy
from tris_baselines.scheduling.hindsight import best_in_hindsight
from tris_baselines.scheduling.search import Decoder, Search, Trials
from tris_gym import InputError
from tris_gym.actions.priorities import Blocks

ID = "TRIS-ISAC-Traffic-v0"


def play(name, n_copies=8, n_blocks=30, options=None, **settings):
    """Return the infos, as (blocks, copies, ...)."""
    env = gym.make_vec(ID, n_copies, **settings)
    policy, observations, infos = make_policy(name, env, **options or {}), env.reset(seed=0)[0], []
    for _ in range(n_blocks):
        observations, _, _, _, info = env.step(policy.predict(observations)[0])
        infos.append(info)
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


def outcomes_of(env, actions):
    """Return the rates and the gain of each action on the present block."""
    metrics = [env.reference_problem.evaluate(env.decode(action)) for action in actions]
    return np.array([m.rates for m in metrics]), np.array([m.gain_fraction for m in metrics])


@pytest.mark.slow
def test_each_rule_drops_less_than_the_simpler_one_and_is_never_infeasible():
    runs = [play(name) for name in ("max-weight", "deadline-greedy", "drift-plus-penalty")]
    runs.insert(0, play("fixed-priorities", options={"action": [1, 1, 1, 1, -1]}))
    dropped = [run["dropped"].sum() for run in runs]
    assert dropped == sorted(dropped, reverse=True) and dropped[-1] < 0.6 * dropped[1]
    assert all(run["feasible"].all() for run in runs)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["max-weight", "deadline-greedy"])
def test_a_rule_does_as_well_as_a_grid_on_its_own_objective(name):
    env = gym.make(ID).unwrapped
    policy, observation, found, best = make_policy(name, env), env.reset(seed=1)[0], 0.0, 0.0
    grid = list(product(*[(-1, 0, 1)] * 4, (-1, 0)))
    for _ in range(12):
        action = policy.predict(observation)[0]
        rates = outcomes_of(env, [action, *grid])[0]
        queues = env.simulation.knowledge.queues.backlog[0]
        if name == "max-weight":
            values = rates @ queues.sum(axis=1) ** policy.exponent
        else:
            sent = np.minimum(queues.cumsum(axis=1), rates[..., None])
            worth = [1, *policy.early * policy.patience ** np.arange(1, 10)]
            values = np.diff(sent, prepend=0).sum(axis=1) @ worth
        found, best = found + values[0], best + values[1:].max()
        observation = env.step(action)[0]
    assert found > 0.995 * best > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"n_users": 1, "traffic_load": 7, "deadlines": 4},
        {"n_users": 7},
        {"n_targets": 0},
        {"n_targets": 2, "min_gain_fraction": 0.35},
        {"gain_memory": 0, "deadlines": 4, "power_limit": "total"},
        {"vary": {"unit_power_dbm": [10, 20], "min_gain_fraction": [0.7, 0.9]}},
        {"csi_delay": 1, "direction_error_deg": 1, "history": 2, "traffic_load": 8},
    ],
    ids=str,
)
def test_the_best_rule_beats_serving_all_far_from_the_defaults(settings):
    size = gym.make(ID, **settings).action_space.shape[0]
    everyone = {"action": [1] * (size - 1) + [1 if settings.get("n_targets") == 0 else -0.5]}
    ours = play("drift-plus-penalty", 4, 15, **settings)
    plain = play("fixed-priorities", 4, 15, everyone, **settings)
    assert ours["dropped"].sum() <= plain["dropped"].sum() and ours["feasible"].mean() > 0.95
    assert ours["delivered"].sum() > 0.7 * ours["arrived"].sum()


def episode(env, seed, n_blocks, grid=()):
    """Return the links, the arrivals, and each block's outcomes of `grid`, with no threshold."""
    env.reset(seed=seed)
    links, arrived, outcomes = [], [], []
    for _ in range(n_blocks):
        links.append(env.simulation.world.links[0].copy())
        outcomes.append(outcomes_of(env, grid))
        arrived.append(env.step([-1] * env.scenario.n_users + [1])[4]["arrived"])
    return np.array(links), np.array(arrived), outcomes


@pytest.mark.slow
@pytest.mark.parametrize(("memory", "limit"), [(0.9, 0.9), (0.99, 0.99), (0.999, 0.999)])
def test_the_ceiling_matches_a_literal_program_on_a_dense_grid(memory, limit):
    settings = {"n_users": 2, "deadlines": [1, 3], "traffic_load": 17, "packet_size": 4}
    free = gym.make(ID, gain_memory=0, min_gain_fraction=0, **settings).unwrapped
    weights = [(1, -1), (-1, 1), (1, 1), *((1, w) for w in (-0.47, -0.35, 0))]
    weights += [pair[::-1] for pair in weights[3:]]
    grid = [(*w, 1 - 2 * u) for w in weights for u in (0, *np.geomspace(0.04 * (1 - limit), 1, 20))]
    links, arrived, outcomes = episode(free, 2, 8, grid)
    arrived += 9
    arrived[-2:, 1] = 0  # Then everything falls due within the episode.
    shares, sent = cp.Variable((8, len(grid)), nonneg=True), cp.Variable((8, 4), nonneg=True)
    limits, mean = [cp.sum(shares, axis=1) == 1, sent[:, 0] <= arrived[:, 0]], limit
    limits += [cp.sum(sent[:, 1:], axis=1) <= arrived[:, 1]]
    for now, (rates, gains) in enumerate(outcomes):
        mean = memory * mean + (1 - memory) * shares[now] @ gains
        second = sum(sent[now - wait, 1 + wait] for wait in range(min(now + 1, 3)))
        limits += [(mean - limit) / (1 - memory) >= 0]
        limits += [cp.hstack([sent[now, 0], second]) <= shares[now] @ rates]
    literal = arrived.sum() - cp.Problem(cp.Maximize(cp.sum(sent)), limits).solve(cp.CLARABEL)
    scenario = free.scenario.replace(gain_memory=memory, min_gain_fraction=limit)
    best = best_in_hindsight(scenario, links, arrived)
    assert literal > 5 and best.dropped.sum() == pytest.approx(literal, abs=0.003 * arrived.sum())
    np.testing.assert_allclose(best.delivered + best.dropped, arrived, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"gain_memory": 0},
        {"n_users": 6},
        {"gain_memory": 0.99, "min_gain_fraction": 0.99, "traffic_load": 10},
        {"gain_memory": 0.999, "min_gain_fraction": 0.9999, "traffic_load": 10},
        {
            "gain_memory": 0.9,
            "min_gain_fraction": 0.499,
            "n_targets": 2,
            "traffic_load": 10,
            "target_speed": 0,
            "target_positions": [[0, 30, 4.5], [15, 25.98, 4.5]],
        },
    ],
    ids=str,
)
def test_no_rule_passes_the_ceiling(settings):
    run, env = play("drift-plus-penalty", 3, 15, **settings), gym.make(ID, **settings).unwrapped
    for seed in range(3):
        best = best_in_hindsight(env.scenario, *episode(env, seed, 15)[:2])
        assert best.dropped.sum() <= run["dropped"][:, seed].sum() + 1e-6


@pytest.mark.parametrize("memory", [0.9, 0.99, 0.999])
def test_the_search_can_keep_the_mean_gain_up_when_a_block_needs_none(memory):
    env = gym.make(ID, gain_memory=memory, min_gain_fraction=memory, traffic_load=5).unwrapped
    links, decoder = episode(env, 0, 4)[0], Decoder(env.scenario)
    blocks = Blocks(links, np.zeros((4, 1)))

    def utility(trials):
        return trials.rates.sum(axis=1) * (trials.gains[:, 0] >= memory)

    def value(candidates):
        return utility(Trials(np.arange(4), *decoder.achieved(blocks, candidates, None))).sum()

    at_threshold = value(np.tile([1, 1, 1, 1, 0.99 * (1 - memory)], (4, 1)))
    assert value(Search(decoder, blocks, utility).best(np.ones((4, 4)), 2)) > 0.9 * at_threshold > 0


@pytest.mark.parametrize(
    ("name", "settings", "options", "words"),
    [
        ("max-weight", {"traffic_load": None}, {}, "traffic_load is unset"),
        ("max-weight", {}, {"exponent": -1}, "exponent is -1"),
        ("deadline-greedy", {}, {"patience": 2}, "patience is 2"),
        ("deadline-greedy", {}, {"effort": 0}, "effort is 0"),
        ("drift-plus-penalty", {"gain_memory": 0}, {"price": 3}, "need a gain_memory"),
    ],
)
def test_a_bad_option_is_refused(name, settings, options, words):
    with pytest.raises(InputError, match=words):
        make_policy(name, gym.make(ID, **settings), **options)


def test_no_solver_is_a_measure_of_traffic():
    with pytest.raises(InputError, match="solvers ignore the queues"):
        OracleReward(gym.make(ID))
