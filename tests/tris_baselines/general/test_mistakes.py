"""Mistakes in a measure that only the general solver can see, and measures that look like them."""

import sys

import numpy as np
import pytest
import torch

from support import random_problem
from tris_baselines import solve
from tris_baselines.general import solve_general
from tris_baselines.solution import to_solution
from tris_gym import InputError
from tris_gym.measures import register_measure


def rate(block, beams):
    return block.measure("sum_rate", beams)


def detached(values):
    return values.detach() if isinstance(values, torch.Tensor) else values


def unguarded(block, beams):
    excess = block.measure("power", beams) - 1e3
    return rate(block, beams) + block.xp.where(excess > 0, block.xp.sqrt(excess), 0.0 * excess)


MISTAKES = {
    "calls NumPy": (lambda b, w: np.sum(np.abs(w) ** 2, axis=(1, 2)), "fails in torch.*block.xp"),
    "NumPy constant": (lambda b, w: b.measure("rate", w) @ np.ones(2), "fails in torch.*asarray"),
    "detached": (lambda b, w: rate(b, detached(w)), "gradient of zero"),
    "no graph": (lambda b, w: detached(rate(b, w)), "cannot be differentiated"),
    "counts": (lambda b, w: b.xp.sum(b.measure("rate", w) > 1, axis=1), "cannot be differentiated"),
    "rounds": (lambda b, w: b.xp.floor(rate(b, w)), "gradient of zero"),
    "partly detached": (lambda b, w: rate(b, w) + detached(rate(b, w)), "finite difference"),
    "NaN": (lambda b, w: b.xp.sqrt(10.0 - rate(b, w)), "NaN or an infinity in its value"),
    "NaN gradient": (unguarded, "NaN or an infinity in its gradient"),
}


@pytest.mark.parametrize("role", [{"objective": "mine"}, {"at_least": {"mine": 0.01}}], ids=str)
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_names_the_measure(mistake, role):
    function, message = MISTAKES[mistake]
    register_measure("mine", function)
    dtype = torch.get_default_dtype()
    with pytest.raises(InputError, match=f"'mine'.*{message}"):
        solve_general(random_problem(0, **role))
    assert torch.get_default_dtype() == dtype


def test_only_an_objective_may_not_be_negative():
    register_measure("mine", lambda block, beams: block.measure("rate", beams)[:, 1] - 11.5)
    with pytest.raises(InputError, match=r"'mine'.*Add a constant"):
        solve_general(random_problem(0, objective="mine"))
    problem = random_problem(0, at_least={"mine": 0.0})
    found = to_solution(problem, solve_general(problem), 0.0)
    assert found.feasible
    assert found.metrics.rates[1] == pytest.approx(11.5, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_value_at_a_trial_point_only_shortens_the_step(bad):
    n_bad = 0

    def mine(block, beams):
        nonlocal n_bad
        is_outside = block.measure("power", beams) > 0.165  # The limit is 0.16.
        n_bad += int(is_outside.sum()) * isinstance(beams, torch.Tensor)
        return block.xp.where(is_outside, bad, rate(block, beams))

    register_measure("mine", mine)
    problem = random_problem(1, objective="mine")
    found = to_solution(problem, solve_general(problem), 0.0)
    assert n_bad and found.feasible
    assert found.value == pytest.approx(solve(random_problem(1)).value, rel=1e-4)


def test_constants_and_flat_limits_are_no_mistakes():
    def mine(block, beams):
        return block.measure("rate", beams) @ block.xp.asarray([1.0, 3.0])

    def excess(block, beams):
        return block.xp.clip(block.measure("power", beams) - 1e3, min=0.0)

    register_measure("mine", mine)
    register_measure("excess", excess, better="lower")
    problem = random_problem(2, objective="mine", at_most={"excess": 1.0})
    found = to_solution(problem, solve_general(problem), 0.0)
    assert found.value == pytest.approx(solve(random_problem(2, weights=[1, 3])).value, rel=1e-4)


def test_a_block_whose_objective_is_always_zero_still_gets_feasible_beams():
    problem = random_problem(3, weights=[0, 0])
    assert to_solution(problem, solve_general(problem), 0.0).feasible


@pytest.mark.parametrize("effort", [0, 17, 1.5, None])
def test_effort_is_checked(effort):
    with pytest.raises(InputError, match="effort"):
        solve_general(random_problem(0), effort=effort)


def test_without_torch_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"general needs torch.*pip install"):
        solve_general(random_problem(0))
