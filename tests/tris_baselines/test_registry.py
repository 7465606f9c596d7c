"""Other people's solvers and policies."""

import threading

import gymnasium as gym
import numpy as np
import pytest

from support import random_problem
from tris_baselines import (
    METHODS,
    Answer,
    OracleReward,
    make_policy,
    register_policy,
    register_solver,
    solve,
    solve_batch,
)
from tris_gym import InputError
from tris_gym.utils.errors import InputWarning


def radar_only(problem, *, share=1.0):
    beams = np.zeros((problem.n_units, problem.n_beams), complex)
    beams[:, -1] = np.sqrt(share * problem.unit_power) * np.exp(
        1j * np.angle(problem.targets[:, 0])
    )
    return beams


def as_answer(problem):
    return Answer(radar_only(problem) / np.sqrt(problem.unit_power), "limit", iterations=3)


def test_a_solver_is_measured_by_our_own_metrics():
    register_solver("mine", radar_only)
    register_solver("answer", as_answer)
    problem = random_problem(0, "gain", min_rate=0)
    assert solve(problem, "Mine", share=0.25).value == pytest.approx(0.25 * problem.max_gain)
    assert solve(problem, "mine", share=9).value == pytest.approx(problem.max_gain)
    answer = solve(problem, "answer")
    assert (answer.value, answer.status) == (pytest.approx(problem.max_gain), "limit")
    assert solve(random_problem(0, "gain"), "mine").status == "no_feasible_point"
    with pytest.raises(InputError, match="Did you mean 'share'"):
        solve(problem, "mine", shares=1)


def test_a_path_in_the_table_works_as_in_the_first_release():
    METHODS["mine"] = "tris_baselines.closed_forms:solve_zf"
    assert solve(random_problem(0), "mine").value == solve(random_problem(0), "zf").value


@pytest.mark.slow
def test_workers_get_the_latest_solver_of_a_name():
    problems = [random_problem(seed, "gain", min_rate=0) for seed in range(3)]
    for share in (0.25, 0.5):
        register_solver("mine", lambda problem, s=share: radar_only(problem, share=s), replace=True)
        fractions = [each.metrics.gain_fraction for each in solve_batch(problems, "mine", 2)]
        assert fractions == pytest.approx([share] * 3)


@pytest.mark.slow
def test_a_solver_that_cannot_be_sent_fails_only_where_it_is_used():
    lock, problems = threading.Lock(), [random_problem(0)] * 2
    register_solver("locked", lambda problem: lock and radar_only(problem))
    assert solve_batch(problems, "zf", 2)[0].feasible
    with pytest.raises(InputError, match=r"worker cannot load the method 'locked'.*pickled"):
        solve_batch(problems, "locked", 2)


def test_a_solver_is_a_policy_and_a_reward():
    register_solver("mine", radar_only)
    env = gym.make("TRIS-ISAC-Gain-v0", min_rate=0)
    policy = make_policy("mine", env, share=0.25)
    env = OracleReward(env, "mine", share=0.5)
    assert env.step(policy.predict(env.reset(seed=0)[0])[0])[1] == pytest.approx(0.5, rel=1e-5)


def test_what_a_solver_does_not_state_is_refused_by_name():
    register_solver("mine", radar_only, objectives=["sum_rate"], constraints=["min_gain"])
    assert solve(random_problem(0), "mine").feasible
    for attempt, words in [
        (lambda: solve(random_problem(0, "gain"), "mine"), "objective=gain"),
        (lambda: solve(random_problem(0, n_clutter=1), "mine"), "max_clutter_gain"),
        (lambda: make_policy("mine", gym.make("TRIS-ISAC-MultiTarget-v0")), "max_clutter_gain"),
        (lambda: OracleReward(gym.make_vec("TRIS-ISAC-Gain-v0", 2), "mine"), "objective=gain"),
    ]:
        with pytest.raises(
            InputError, match=f"mine cannot solve a problem with {words}.* Use oracle"
        ):
            attempt()


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (np.ones((3, 16)), r"shape \(3, 16\)"),
        (np.full((16, 3), np.nan), "NaN"),
        (None, "NoneType"),
        (Answer(np.ones((16, 2))), "shape"),
        (Answer(np.ones((16, 3)), "done"), "status"),
        (Answer(np.ones((16, 3)), upper_bound=np.nan), "NaN"),
        (Answer(np.ones((16, 3)), "optimal", upper_bound=1e-3), "its own beamformers exceed"),
    ],
)
def test_a_bad_answer_names_the_plugin(answer, words):
    register_solver("bad", lambda problem: answer)
    with pytest.raises(InputError, match=f"'bad' of the plug-in {__name__} .*{words}"):
        solve(random_problem(0, fraction=0), "bad")


class Constant:
    def __init__(self, scenario, level=0.5):
        self.action = np.full(3 * scenario.n_users + 1, level)

    def predict(self, observation):
        return np.broadcast_to(self.action, (*observation.shape[:-1], 7))


@pytest.mark.parametrize(
    "factory",
    [
        Constant,
        lambda scenario, level: lambda observation: np.full(7, level),
        lambda env, level: Constant(env.unwrapped.scenario, level),
    ],
)
def test_a_policy_of_any_form_plays_one_copy_or_many(factory):
    register_policy("mine", factory, action="aim")
    for env in (
        gym.make("TRIS-ISAC-v0", action="aim"),
        gym.make_vec("TRIS-ISAC-v0", 2, action="aim"),
    ):
        action, _ = make_policy("mine", env, level=0.25).predict(env.reset(seed=0)[0])
        np.testing.assert_array_equal(action, np.full(env.action_space.shape, 0.25), strict=False)
    with pytest.raises(InputError, match='needs action="aim"'):
        make_policy("mine", gym.make("TRIS-ISAC-v0"))
    with pytest.raises(InputError, match=f"'mine' of the plug-in {__name__} gave a NaN"):
        make_policy("mine", env, level=np.nan).predict(env.reset()[0])


@pytest.mark.parametrize("register", [register_solver, register_policy])
@pytest.mark.parametrize("name", ["zf", "robust", "ppo-aim"])
def test_our_names_are_taken(register, name):
    import tris_agents  # noqa: F401  It reserves the shipped agents' names.

    with pytest.raises(InputError, match=f"{__name__} cannot .* already uses"):
        register(name, radar_only)
    assert not METHODS.origins


def test_a_plug_in_keeps_a_name_that_a_shipped_agent_took_later():
    from tris_bench.policies.entries import parse_entry

    register_solver("unfolded", radar_only)
    assert parse_entry("unfolded").kind == "baseline"


@pytest.mark.parametrize(
    ("objective", "name", "value"),
    [("sum_rate", "min_rate", 13), ("gain", "min_gain", 1e-7), ("gain", "weights", [1, 2])],
)
def test_a_limit_that_the_objective_does_not_read_is_warned_of(objective, name, value):
    problem = random_problem(0, objective).replace(**{name: value}).replace(noise_power=1e-11)
    with pytest.warns(InputWarning, match=f"{name} has no effect with objective={objective}"):
        solve(problem, "zf")
    with pytest.warns(InputWarning, match=name):
        solve_batch([problem], n_jobs=1)


def test_the_threshold_of_an_earlier_objective_is_kept_without_a_warning():
    problem = random_problem(0)
    other = problem.replace(objective="gain", min_rate=1)
    assert (
        solve(other).feasible and other.replace(objective="sum_rate").min_gain == problem.min_gain
    )


@pytest.mark.parametrize("name", ["sdr", "general", "phase-search"])
def test_a_plugin_keeps_a_name_that_we_took_later(name):
    problem, ours = random_problem(0), METHODS[name]
    register_solver(name, lambda problem: np.zeros((problem.n_units, problem.n_beams)))
    assert solve(problem, name).value == solve_batch([problem], name)[0].value == 0
    METHODS.remove(name)
    assert METHODS[name] is ours
