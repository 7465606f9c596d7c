"""Train PPO or RecurrentPPO on the raw reports of TRIS-ISAC-Feedback-v0, with the same settings.

It needs sb3-contrib. Usage: python model_free.py ppo|recurrent-ppo [SEED [STEPS [ACTION]]]
"""

import sys

import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from tris_agents import TRISVecEnv
from tris_gym import training_seeds

COPIES, GAMMA = 64, 0.8
MEMORY = {"lstm_hidden_size": 64, "shared_lstm": True, "enable_critic_lstm": False}


def main(name, seed=0, steps=1_000_000, action="probing"):
    seed, steps = int(seed), int(steps)
    torch.set_num_threads(1)
    envs = TRISVecEnv("TRIS-ISAC-Feedback-v0", COPIES, action=action, observation="reports")
    algorithm, policy, memory = {
        "ppo": (PPO, "MlpPolicy", {}),
        "recurrent-ppo": (RecurrentPPO, "MlpLstmPolicy", MEMORY),
    }[name]
    model = algorithm(
        policy,
        VecNormalize(envs, norm_obs=False, gamma=GAMMA),
        gamma=GAMMA,
        n_steps=50,
        batch_size=800,
        n_epochs=4,
        learning_rate=lambda remaining: 2e-3 * max(remaining, 0.0),
        policy_kwargs={"log_std_init": -1.0} | memory,
        seed=seed,
    )
    envs.seed_each(training_seeds(COPIES, seed))
    model.learn(steps)
    model.policy.optimizer.state.clear()  # It would triple the file's size.
    unneeded = ["learning_rate", "lr_schedule", "_last_original_obs", "_last_lstm_states"]
    model.save(f"{name}-{seed}.zip", exclude=unneeded)
    print(f'Next: tris bench --env TRIS-ISAC-Feedback-v0 --policy "{name}-*.zip" --policy kalman')


if __name__ == "__main__":
    main(*sys.argv[1:])
