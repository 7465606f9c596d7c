import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import RecordVideo

from tris_gym import TASKS, InputError, Scenario, steering_vector


def frames(env_id="TRIS-ISAC-v0", **options):
    with gym.make(env_id, action="aim", render_mode="rgb_array", **options) as env:
        env.reset(seed=0)
        first = env.render()
        env.step(np.full(env.action_space.shape, 0.3, np.float32))
        return first, env.render(), copy.deepcopy(env).render()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        *({"env_id": env_id} for env_id in TASKS),
        {"array": (1, 1), "n_users": 1},
        {"array": (16, 16), "n_users": 12, "radar_beams": 20},
        {"channels": np.full((2, 16, 2), 1e-5), "array": (16, 1)},
    ],
)
def test_a_frame_shows_the_step_and_depends_on_nothing_earlier(options):
    before, after, redrawn = frames(**options)
    assert after.shape == (720, 1280, 3) and after.dtype == np.uint8
    assert np.mean(before != after) > 0.01
    np.testing.assert_allclose(after.astype(int), redrawn, atol=2)  # Edges may round either way.


@pytest.mark.slow
def test_record_video_writes_the_episode(tmp_path):
    from moviepy import VideoFileClip

    inner = gym.make("TRIS-ISAC-v0", render_mode="rgb_array", episode_blocks=3)
    with RecordVideo(inner, str(tmp_path / "videos"), disable_logger=True) as env:
        env.reset(seed=0)
        for _ in range(3):
            env.step(env.action_space.sample())
    with VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as clip:
        assert (clip.size, round(clip.duration * clip.fps)) == ([1280, 720], 4)


def test_human_mode_without_a_display_says_so_and_runs_on(caplog):
    with gym.make("TRIS-ISAC-v0", render_mode="human") as env:
        env.reset(seed=0)
        env.step(env.action_space.sample())
        assert env.render() is None
    assert caplog.text.count("shows nothing") == 1


def test_rendering_without_a_mode_names_the_cure():
    with pytest.raises(InputError, match="render_mode"):
        gym.make("TRIS-ISAC-v0").unwrapped.render()


def test_the_drawn_pattern_peaks_at_the_beams_direction():
    from tris_gym.rendering.beams import Radiation

    beam = 0.1 * steering_vector((4, 4), np.arccos(0.25), np.arccos(-0.5 / np.sqrt(1 - 0.25**2)))
    pattern = Radiation(Scenario()).pattern(beam[:, None])
    peak = np.array(np.unravel_index(pattern.argmax(), pattern.shape))
    np.testing.assert_allclose(
        2 * peak / (np.array(pattern.shape) - 1) - 1, [0.25, -0.5], atol=0.03
    )
    assert pattern.max() == pytest.approx(1, abs=0.01)


def test_the_picture_reads_out_the_running_mean_after_the_block():
    with gym.make("TRIS-ISAC-Traffic-v0", render_mode="rgb_array") as env:
        env.reset(seed=0)
        scenario = env.unwrapped.scenario
        mean = limit = scenario.min_gain_fraction
        for _ in range(3):
            gain = env.step(np.array([1, 1, 1, 1, 0.5], np.float32))[4]["gain_fraction"]
            mean += (1 - scenario.gain_memory) * (gain - mean)
        env.render()
        texts = [text.get_text() for text in env.unwrapped._renderer._picture._figure.texts]
    assert texts[texts.index("mean") + 1] == f"{100 * mean:.1f} ≥ {100 * limit:.1f}"
