"""Play one block with each optimiser, and compare it with the proved bound."""

import gymnasium as gym

import tris_gym  # noqa: F401  (registers the ids)
from tris_baselines import solve

env = gym.make("TRIS-ISAC-v0")
env.reset(seed=0)
problem = env.unwrapped.problem

bound = solve(problem, "global").upper_bound
print(f"No beamformers give more than {bound:.2f} bit/s/Hz on this block.")
for method in ("mrt", "zf", "fp-socp", "fp-admm", "oracle"):
    solution = solve(problem, method)
    print(f"{method:8} {solution.value:6.2f} bit/s/Hz, {solution.status}")

_, reward, _, _, info = env.step(env.unwrapped.encode(solution.beamformers))
print(f"The environment agrees: reward {reward:.2f}, gain fraction {info['gain_fraction']:.3f}.")
