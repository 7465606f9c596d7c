import gymnasium as gym
import numpy as np
import pytest

from tris_gym.estimation import prediction


def losses(histories, **settings):
    """Return the users' squared error and the share of the targets' gain lost, per history."""
    env = gym.make_vec("TRIS-ISAC-Delayed-v0", 100, history=max(histories), **settings)
    env.reset(seed=0)
    knowledge, true, found = env.simulation.knowledge, env.simulation.world.links, []
    estimates = np.concatenate([knowledge.links[:, None], knowledge.history], axis=1)
    for history in histories:
        scenario = env.scenario.replace(history=history)
        links = prediction.predict(scenario, estimates[:, :history]).links
        sizes, true_sizes = np.linalg.norm(links, axis=2), np.linalg.norm(true, axis=2)
        errors = (np.linalg.norm(links - true, axis=2) / true_sizes) ** 2
        lost = 1 - (np.abs(np.vecdot(links, true)) / (sizes * true_sizes)) ** 2
        found.append([errors[:, :2].mean(), lost[:, 2:].mean()])
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"user_speed": [10, 30], "target_speed": [30, 60]},
        {"direction_error_deg": 0.1, "csi_error_db": None},
        {"direction_error_deg": 5, "csi_error_db": -5},
        {"array": (8, 8), "csi_delay": 4},
        {"rician_factor": 100, "block_duration": 0.02},
        {"user_speed": [0.05, 0.3], "csi_delay": 5, "csi_error_db": -10},
        {"heading_drift": 5, "user_distance": [5, 10], "target_distance": [5, 10]},
        {"target_positions": [[0, 3]], "target_height": 4.5},
    ],
    ids=str,
)
def test_a_longer_history_is_no_worse(settings):
    found = losses([4, 8, 16, 64], **settings)
    assert (found[1:] <= 1.03 * np.minimum.accumulate(found)[:-1]).all()


def test_a_still_world_uses_the_whole_history():
    """A mean of n directions loses (pi sigma)^2 (L^2 - 1) / (12 n) on each axis of L units."""
    found = losses([4, 64], user_speed=0, target_speed=0, csi_error_db=0, csi_delay=10)
    expected = 2 * (np.pi * np.radians(1)) ** 2 * 15 / (12 * 64)
    assert found[1, 1] == pytest.approx(expected, rel=0.25) and found[1, 0] < 0.4 * found[0, 0]


def test_four_estimates_are_all_read_at_any_speed(monkeypatch):
    fast = {"user_speed": 50, "target_speed": 100, "direction_error_deg": 0.01}
    windowed = losses([1, 2, 3, 4], **fast)
    for name in ("_target_window", "_turn_window", "_sight_window"):
        monkeypatch.setattr(prediction, name, lambda scenario: scenario.history)
    np.testing.assert_array_equal(windowed, losses([1, 2, 3, 4], **fast))
