import gymnasium as gym
import numpy as np
import pytest

from tris_baselines import solve
from tris_gym import InputError, Scenario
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


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fractions": np.full((2, 2), 0.3)}, r"Give \(2, 1\)"),
        ({"fractions": 0.8}, "min_fractions has shape"),
        ({"fractions": np.full((2, 1), np.nan)}, "min_fractions has a NaN"),
        ({"links": np.ones((3, 16))}, "links has shape"),
        ({"links": np.ones((2, 1, 16))}, "then the targets"),
        ({"weights": [1, -1]}, "weights has"),
        ({"weights": [1, 1, 1]}, "Give 2 weights"),
        ({"n_steps": 2.5}, "whole number"),
        ({"replaced": {"weights": np.ones((1, 2))}}, "not a batch with consistent shapes"),
    ],
)
def test_bad_input_never_reaches_the_compiled_code(change, words):
    usual = {"links": np.ones((2, 3, 16)), "fractions": np.full((2, 1), 0.8), "weights": [1, 1]}
    given = usual | {"n_steps": 3, "replaced": {}} | change
    rules = Scenario().rules()._replace(weights=given["weights"])
    with pytest.raises(InputError, match=words):
        blocks = scale_blocks(given["links"], given["fractions"], rules)
        priced_beams(blocks._replace(**given["replaced"]), given["n_steps"])
