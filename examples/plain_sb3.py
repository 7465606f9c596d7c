"""Train with nothing but Stable-Baselines3. Usage: python plain_sb3.py [STEPS]"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy


def main(steps=100_000):
    env = make_vec_env("tris_gym:TRIS-ISAC-v0", n_envs=16, seed=0, env_kwargs={"action": "aim"})
    # No action changes a later block, so there is no future to discount.
    model = PPO("MlpPolicy", env, gamma=0, n_steps=64, batch_size=256, learning_rate=2e-3, seed=0)
    before, _ = evaluate_policy(model, env, n_eval_episodes=16)
    after, _ = evaluate_policy(model.learn(steps), env, n_eval_episodes=16)
    model.save("model.zip")
    print(f"Mean reward rose from {before / 100:.2f} to {after / 100:.2f}.")
    print("Next: tris bench --policy model.zip --policy fixed-aim")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
