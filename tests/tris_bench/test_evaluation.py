"""`evaluate`, its cache of reference values, and the callback on it."""

import os
import random
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import tris_bench
import tris_gym
from support import bench, complex_normal
from tris_baselines import make_policy, register_solver, solve
from tris_baselines.evaluation import references
from tris_bench import evaluate
from tris_gym import InputError, benchmark_seeds, validation_seeds
from tris_gym.utils.errors import InputWarning

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")
LEAN = np.array([0, 0, 0.6, 0.6, 0, 0, -1])


def lean(observations):
    return np.tile(LEAN, (len(observations), 1))


@pytest.fixture
def solved(monkeypatch):
    """The problems that the reference has solved."""
    problems, solve_batch = [], references.solve_batch

    def counting(batch, *arguments, **options):
        problems.extend(batch)
        return solve_batch(batch, *arguments, **options)

    monkeypatch.setattr(references, "solve_batch", counting)
    return problems


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("TRIS-ISAC-Varied-v0", {"episode_blocks": 1}),
        ("TRIS-ISAC-Gain-v0", {"episode_blocks": 2, "min_rate": 12}),
        ("TRIS-ISAC-Tracking-v0", {"episode_blocks": 3}),
    ],
)
def test_it_matches_a_literal_loop(env_id, settings):
    env, rows = gym.make(env_id, action="aim", **settings), []
    for seed in validation_seeds(12):
        env.reset(seed=seed)
        for _ in range(settings["episode_blocks"]):
            best, info = solve(env.unwrapped.reference_problem), env.step(LEAN)[4]
            row = info["objective"] * info["feasible"], best.metrics.objective, info["feasible"]
            rows.append(np.array([*row, info["cost"], 1]) * (best.status != "infeasible"))
    earned, possible, feasible, cost, counted = np.reshape(rows, (12, -1, 5)).sum(axis=1).T
    result = evaluate(lean, env_id, episodes=12, action="aim", **settings)
    assert result.score.value == pytest.approx(earned.sum() / possible.sum())
    assert result.feasible.value == pytest.approx(feasible.sum() / counted.sum())
    assert result.cost.value == pytest.approx(cost.sum() / counted.sum())
    np.testing.assert_allclose(result.by_episode["earned"], earned)
    np.testing.assert_allclose(result.by_episode["possible"], possible)
    assert result.by_episode["seed"].tolist() == validation_seeds(12)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_function_an_object_a_name_and_the_command_agree():
    Path("own.py").write_text(
        "import numpy as np\ndef noisy(observation):\n    return np.random.uniform(0.4, 0.8, 7)"
    )
    names = ["zf", "own.py:noisy[action=aim]"]
    table = bench("--protocol", 2, "--episodes", 520, "--jobs", 1, policies=names)[0].tables[0]
    zf, chosen = (
        make_policy("zf", gym.make("TRIS-ISAC-v0")),
        {"episodes": 520, "seeds": "benchmark"},
    )
    for policy in (zf, zf.act, "zf"):
        result = evaluate(policy, **chosen)
        assert (result.score, result.feasible) == (table.rows[0].score, table.rows[0].feasible)
    assert result.by_episode["seed"].tolist() == benchmark_seeds(520)
    assert evaluate("own.py:noisy", action="aim", **chosen).score == table.rows[1].score


@pytest.mark.slow
def test_traffic_is_scored_as_by_the_command():
    flags = ["--env", "TRIS-ISAC-Traffic-v0", "--set", "episode_blocks=8", "--reference", "none"]
    row = bench(*flags, "--episodes", 10, "--jobs", 1, policies=["max-weight"])[0].tables[0].rows[0]
    chosen = {"episodes": 10, "seeds": "benchmark", "episode_blocks": 8}
    assert evaluate("max-weight", "TRIS-ISAC-Traffic-v0", **chosen).score == row.score


@pytest.mark.slow
def test_a_recurrent_policy_keeps_its_state_through_each_batch_of_episodes():
    calls = []

    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            calls.append((len(observation), state, set(episode_start), deterministic))
            return lean(observation), (state or 0) + 1

    evaluate(Recurrent(), episodes=502, episode_blocks=2, action="aim", reference="mrt")
    first, second = (None, {True}, True), (1, {False}, True)
    assert calls == [(500, *first), (500, *second), (2, *first), (2, *second)]


def test_a_named_policy_leaves_the_callers_generators_alone():
    import torch

    def draws(between):
        random.seed(0), np.random.seed(0), torch.manual_seed(0)  # noqa: NPY002
        between()
        return random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002

    assert draws(lambda: evaluate("zf", episodes=2)) == draws(lambda: None)


class TestTheCache:
    def test_it_is_read_and_a_damaged_file_is_computed_again(self, solved):
        first = evaluate("zf", episodes=12)
        assert evaluate("mrt", episodes=12).score != first.score and len(solved) == 12
        (path,) = references.cache_folder().iterdir()
        path.write_bytes(path.read_bytes()[:-40])
        assert evaluate("zf", episodes=12) == first and len(solved) == 24

    @pytest.mark.parametrize(
        "change",
        [
            {"noise_dbm": -80},
            {"seeds": "benchmark"},
            {"reference": "rzf"},
            {"reference": "oracle[effort=2]"},
            {"channels": np.full((2, 16, 2), 1e-4 + 0j)},
        ],
    )
    def test_it_is_keyed_by_the_settings(self, solved, change):
        evaluate("zf", episodes=2)
        evaluate("zf", episodes=2, **{"episode_blocks": 1} | change)
        assert len(solved) == 4

    def test_it_is_keyed_by_our_code(self, solved, monkeypatch):
        evaluate("zf", episodes=2)
        monkeypatch.setattr(references, "LOADED_SOURCE", "other")
        evaluate("zf", episodes=2)
        assert len(solved) == 4

    @pytest.mark.slow
    @pytest.mark.parametrize("kind", ["source", "measure", "solver"])
    def test_it_follows_what_a_plugin_reads(self, monkeypatch, solved, kind):
        def level():
            return float(os.environ["LEVEL"])

        def capped(block, beams):  # Random beams stay far under the cap.
            rates = block.measure("rate", beams)
            return block.xp.sum(block.xp.clip(rates, max=4 + level()), axis=1)

        def source(scenario, rng):
            while True:
                yield level() * 1e-4 * complex_normal(rng, 16, 2), np.full((16, 1), 1e-3 + 0j)

        tris_gym.register_measure("mine", capped)
        register_solver("mine", lambda problem: level() * solve(problem, "mrt").beamformers / 2)
        options = {
            "source": {"channel_source": source, "reference": "mrt"},
            "measure": {"objective": "mine", "reference": "general[effort=1]"},
            "solver": {"reference": "mine", "min_gain_fraction": 0},
        }[kind]
        possible = []
        for value in "121":
            monkeypatch.setenv("LEVEL", value)
            possible.append(evaluate(lean, episodes=2, action="aim", **options).by_episode)
        assert len(solved) == {"source": 4, "measure": 4 + 3, "solver": 6}[kind]
        np.testing.assert_array_equal(possible[0]["score"], possible[2]["score"])

    def test_a_folder_that_cannot_be_written_gives_a_warning(self, monkeypatch):
        Path("file").touch()
        monkeypatch.setenv("TRIS_CACHE_DIR", "file")
        with pytest.warns(InputWarning, match="Set TRIS_CACHE_DIR"):
            assert evaluate("zf", episodes=2).score.value > 0.9


def test_repeated_blocks_of_a_file_get_no_interval():
    channels = 1e-4 * complex_normal(np.random.default_rng(0), 40, 16, 2)
    assert len(evaluate("zf", channels=channels).by_episode["seed"]) == 40
    assert len(evaluate("zf", channels=channels, split="test").by_episode["seed"]) == 8
    for options in ({"episodes": 41}, {"seeds": range(0, 800, 40)}):
        with pytest.warns(InputWarning, match="reuse blocks"):
            assert evaluate("zf", channels=channels, **options).score.low is None


@pytest.mark.parametrize(
    ("policy", "options", "words"),
    [
        (lean, {}, 'action="beamformers"'),
        (lambda batch: LEAN, {"action": "aim"}, "one action for each"),
        (lambda batch: np.nan * lean(batch), {"action": "aim"}, "NaN"),
        (3, {}, "an object with predict"),
        ("zf", {"action": "aim"}, "Leave out the keyword action"),
        ("zff", {}, "Did you mean 'zf'"),
        ("math:sqrt", {}, "failed at seed 2000000000, block 0"),
        ("zf", {"seeds": "test"}, "validation"),
        ("zf", {"seeds": [1, 1]}, "different whole numbers"),
        ("zf", {"seeds": [1, 2, 3]}, "3 entries, but episodes is 2"),
        ("zf", {"seed": 7}, "Did you mean 'seeds'"),
        ("zf", {"seeds": 7}, "different whole numbers"),
        ("zf", {"episodes": 0}, "1 or more"),
        ("zf", {"reward": "objective"}, "reward, because the score does not depend on it"),
        ("zf", {"noise": 3}, "noise_dbm"),
        ("zf", {"env": "TRIS-ISAC-Gain-v0", "min_rate": 40}, "score is undefined"),
    ],
)
def test_a_mistake_is_refused(policy, options, words):
    with pytest.raises(InputError, match=words):
        evaluate(policy, **{"episodes": 2} | options)


@pytest.mark.slow
def test_the_callback_scores_the_training_task_and_saves_the_best_model():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from tris_agents import TRISVecEnv

    task = {"action": "aim", "min_gain_fraction": 0.3}
    envs = VecNormalize(TRISVecEnv("TRIS-ISAC-v0", 16, episode_blocks=4, **task))
    callback = tris_bench.ScoreCallback(every=200, episodes=30, best_path="best/model.zip")
    PPO("MlpPolicy", envs, n_steps=8, seed=0).learn(512, callback)
    steps, results = zip(*callback.history, strict=True)
    assert steps == (0, 256, 512)
    best = max(each.score.value for each in results)
    assert evaluate("best/model.zip", episodes=30, **task).score.value == pytest.approx(best)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
        lambda env: gym.wrappers.TransformObservation(env, np.negative, env.observation_space),
        lambda env: gym.make("Pendulum-v1"),
    ],
)
def test_the_callback_refuses_an_environment_that_it_would_score_wrongly(wrap):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", wrap(gym.make("TRIS-ISAC-v0", action="aim")))
    with pytest.raises(InputError, match="ScoreCallback"):
        model.learn(1, tris_bench.ScoreCallback(episodes=2))
    with pytest.raises(InputError, match="Pass the modes"):
        evaluate(model, episodes=2)


def test_a_torch_module_is_played_on_tensors():
    import torch

    network = torch.nn.Linear(gym.make("TRIS-ISAC-v0", action="aim").observation_space.shape[0], 7)
    network.weight.data[:], network.bias.data[:] = 0, torch.tensor(LEAN)
    scores = [evaluate(each, episodes=5, action="aim").score.value for each in (network, lean)]
    assert scores[0] == pytest.approx(scores[1]) and scores[0] > 0


def test_training_validates_as_evaluate_does():
    from tris_agents import train

    card = train("ppo", "TRIS-ISAC-v0", "agent", recipe={"steps": 1024}, validation_blocks=20)
    assert evaluate("agent", episodes=20).score.value == pytest.approx(card.validation_score)
