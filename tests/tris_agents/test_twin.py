import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from support import complex_normal, random_problem
from tris_agents import twin
from tris_agents.learners.neural.network import BeamNetwork, Blocks
from tris_gym import project_unit_power


@pytest.mark.slow
@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 3))
def test_the_twin_matches_the_physics(seed, n_users, n_targets):
    problem = random_problem(seed, n_users=n_users, n_targets=n_targets)
    raw = 0.05 * complex_normal(np.random.default_rng(seed), 16, problem.n_beams)
    expected = problem.evaluate(project_unit_power(raw, 0.01))
    channels, targets = torch.tensor(problem.channels), torch.tensor(problem.targets)
    beams = twin.project_unit_power(torch.tensor(raw), 0.01)
    np.testing.assert_allclose(beams, project_unit_power(raw, 0.01))
    np.testing.assert_allclose(twin.rates(channels, beams, 1e-12), expected.rates)
    np.testing.assert_allclose(twin.gain_fractions(targets, beams, 0.01), expected.gain_fractions)
    np.testing.assert_allclose(
        twin.gains(targets, beams), expected.gain_fractions * problem.max_gains
    )


@pytest.mark.parametrize("scale", [0.0, 0.6])
def test_the_twins_gradients_match_finite_differences(scale):
    channels, target, raw = torch.tensor(complex_normal(np.random.default_rng(0), 3, 4, 2))

    def outcomes(raw):
        beams = twin.project_unit_power(raw)
        return twin.rates(channels, beams), twin.gains(target, beams)

    assert torch.autograd.gradcheck(outcomes, (scale * raw).requires_grad_())


@pytest.mark.parametrize(("n_units", "n_users"), [(16, 2), (9, 4)])
def test_the_network_is_equivariant_to_the_order_of_users_and_units(n_units, n_users):
    rng = np.random.default_rng(0)
    torch.manual_seed(0)
    network = BeamNetwork(depth=3, width=8).double()
    for weights in network.parameters():
        weights.data.normal_(std=0.3)
    channels = 10 * complex_normal(rng, 2, n_units, n_users)
    target = np.exp(1j * rng.uniform(0, 7, (2, n_units, 1))) / n_units
    per_user = rng.uniform(1, 3, (2, 2, n_users))

    def beams(units, users):
        parts = channels[:, units][..., users], target[:, units], *per_user[..., users], [[0.8]] * 2
        return network(Blocks(*(torch.tensor(np.array(each)) for each in parts))).detach().numpy()

    units, users = rng.permutation(n_units), np.roll(np.arange(n_users), 1)
    usual = beams(np.arange(n_units), np.arange(n_users))
    np.testing.assert_allclose(beams(units, users), usual[:, units][..., [*users, -1]], atol=1e-9)
