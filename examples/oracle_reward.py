"""Train on the share of the optimum, so that hard and easy blocks weigh the same.

Usage: python oracle_reward.py [STEPS]
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from tris_agents import TRISVecEnv
from tris_baselines import OracleReward


def main(steps=50_000):
    copies = gym.make_vec(
        "TRIS-ISAC-v0", 128, action="aim", autoreset_mode="same_step", episode_blocks=4
    )
    env = VecMonitor(TRISVecEnv(OracleReward(copies, method="oracle", mode="ratio")))
    model = PPO("MlpPolicy", env, gamma=0, n_steps=8, batch_size=256, learning_rate=2e-3, seed=0)
    before, _ = evaluate_policy(model, env, n_eval_episodes=128)
    after, _ = evaluate_policy(model.learn(steps), env, n_eval_episodes=128)
    print(f"Mean reward rose from {before / 4:.3f} to {after / 4:.3f}, where 1 is the oracle.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
