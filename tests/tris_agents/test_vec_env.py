import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from support import assert_same
from tris_agents import TRISVecEnv
from tris_baselines import OracleReward
from tris_gym import InputError

OPTIONS = {"action": "aim", "episode_blocks": 3}


def run(env):
    env.seed(5)
    rng = np.random.default_rng(0)
    log = [env.reset(), *(env.step(rng.uniform(-1, 1, (2, 7)).astype("f")) for _ in range(8))]
    for info in (info for step in log[1:] for info in step[3] if "episode" in info):
        info["episode"] |= {"t": info["episode"]["t"] >= 0, "r": round(info["episode"]["r"], 6)}
    return log


def test_it_matches_dummy_vec_env():
    looped = DummyVecEnv([lambda: Monitor(gym.make("TRIS-ISAC-v0", **OPTIONS))] * 2)
    assert_same(run(TRISVecEnv("TRIS-ISAC-v0", 2, **OPTIONS)), run(looped))


def test_it_takes_a_wrapped_vector_env_and_stable_baselines_wrappers():
    native = gym.make_vec("TRIS-ISAC-v0", 2, autoreset_mode="same_step", **OPTIONS)
    env = VecNormalize(VecMonitor(TRISVecEnv(OracleReward(native))))
    info = run(env)[3][3][0]
    assert info["episode"]["l"] == 3 and info["oracle_value"] > 10
    assert env.get_attr("scenario")[1].episode_blocks == 3


def test_another_autoreset_mode_is_refused():
    with pytest.raises(InputError, match="same_step"):
        TRISVecEnv(gym.make_vec("TRIS-ISAC-v0", 2))


SUBPROCESSES = """
import numpy as np
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

if __name__ == "__main__":
    for method in ("spawn", "forkserver"):
        options = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": method}}
        env = make_vec_env("tris_gym:TRIS-ISAC-v0", 1, seed=0, **options)
        env.reset()
        print(env.step(np.ones((1, 96), np.float32))[3][0]["sum_rate"])
        env.close()
"""


@pytest.mark.slow
def test_make_vec_env_works_in_subprocesses_with_no_import(tmp_path):
    (script := tmp_path / "main.py").write_text(SUBPROCESSES)
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    env = gym.make("TRIS-ISAC-v0")
    env.reset(seed=0)
    assert printed.stdout.split() == [str(env.step(np.ones(96, np.float32))[4]["sum_rate"])] * 2


def test_terminations_and_nested_infos_come_through():
    class Stop(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, True, truncated, info

    makers = [lambda: Stop(gym.make("TRIS-ISAC-v0", **OPTIONS))] * 2
    looped = gym.vector.SyncVectorEnv(makers, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    env = TRISVecEnv(gym.wrappers.vector.RecordEpisodeStatistics(looped))
    _, rewards, dones, infos = run(env)[1]
    assert dones.all() and not infos[1]["TimeLimit.truncated"]
    assert infos[1]["episode"]["r"] == pytest.approx(rewards[1])


def test_set_options_takes_effect_and_set_attr_works_or_refuses():
    env = TRISVecEnv("TRIS-ISAC-v0", 2, **OPTIONS)
    env.set_options({"noise_dbm": -80})
    assert_same(run(env), run(TRISVecEnv("TRIS-ISAC-v0", 2, noise_dbm=-80, **OPTIONS)))
    for name in ("noise_dbm", "scenario", "reward"):
        with pytest.raises(InputError, match="set_options"):
            env.set_attr(name, -70)
    env.set_options([{"noise_dbm": -80}, {"noise_dbm": -70}])
    with pytest.raises(InputError, match="share their settings"):
        env.reset()
    with pytest.raises(InputError, match=r"Pass noise_dbm to gym.make_vec"):
        TRISVecEnv(env.vector_env, noise_dbm=-80)
    scaled = TRISVecEnv(gym.wrappers.vector.TransformReward(env.vector_env, np.negative))
    scaled.set_attr("func", np.zeros_like)
    assert not run(scaled)[1][1].any() and scaled.get_attr("func")[0] is np.zeros_like


def test_stable_baselines_logs_a_reward_curve():
    from stable_baselines3 import PPO

    env = TRISVecEnv("TRIS-ISAC-v0", 8, reward=lambda metrics: 2.0, **OPTIONS)
    model = PPO("MlpPolicy", env, n_steps=8, n_epochs=1).learn(64)
    assert [(each["r"], each["l"]) for each in model.ep_info_buffer] == [(6, 3)] * 16
