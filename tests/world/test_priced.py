import gymnasium as gym
import numpy as np
import pytest

from tris_baselines import solve
from tris_gym.beamforming import priced_beams, scale_blocks


def played(n_steps, weights=None, env_id="TRIS-ISAC-v0", **settings):
    """Return the problems of a few copies, and the metrics of the iteration's beams on them."""
    copies = gym.make_vec(env_id, 6, **settings)
    copies.reset(seed=0)
    scenario, links = copies.scenario, copies.simulation.world.links
    rules = scenario.rules() if weights is None else scenario.rules()._replace(weights=weights)
    beams = priced_beams(scale_blocks(links, scenario.min_fractions(links), rules), n_steps)
    beams *= np.sqrt(scenario.unit_power)
    return (
        copies.problems,
        beams,
        [p.evaluate(w) for p, w in zip(copies.problems, beams, strict=True)],
    )


def test_one_user_with_no_threshold_gets_the_closed_form_rate():
    problems, _, metrics = played(60, n_users=1, min_gain_fraction=0)
    for problem, reached in zip(problems, metrics, strict=True):
        snr = np.abs(problem.scaled().channels).sum() ** 2
        assert reached.sum_rate == pytest.approx(np.log2(1 + snr), rel=1e-9)


@pytest.mark.parametrize("env_id", ["TRIS-ISAC-v0", "TRIS-ISAC-MultiTarget-v0"])
def test_it_settles_where_the_papers_method_does(env_id):
    problems, _, metrics = played(200, env_id=env_id, array="6x6")
    for problem, reached in zip(problems, metrics, strict=True):
        assert reached.cost < 1e-3
        assert reached.value == pytest.approx(solve(problem, "fp-admm").value, rel=1e-3)


@pytest.mark.parametrize("n_steps", [0, 1, 20])
def test_each_block_serves_its_own_users_at_full_power(n_steps):
    weights = np.random.default_rng(0).integers(0, 3, (6, 4)).astype(float)
    weights[0], weights[1:, 0] = 0, 1
    _, beams, _ = played(n_steps, weights, n_users=4)
    np.testing.assert_array_equal(beams[:, :, :4].any(axis=1), weights > 0)
    np.testing.assert_allclose(np.sum(np.abs(beams[1:]) ** 2, axis=2), 0.01, rtol=1e-12)
