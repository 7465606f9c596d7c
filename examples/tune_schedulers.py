"""Search the options of the three scheduling rules on training seeds of TRIS-ISAC-Traffic-v0.

It starts from their defaults. Usage: python tune_schedulers.py [EPISODES [BLOCKS]]
"""

import sys
from functools import cache

import gymnasium as gym

from tris_baselines import make_policy
from tris_gym import training_seeds

GRIDS = {
    "max-weight": {"exponent": [0.1, 0.25, 0.5, 1, 2]},
    "deadline-greedy": {
        "patience": [0.8, 0.84, 0.88, 0.92, 0.96],
        "early": [0.2, 0.4, 0.625, 0.8, 1],
    },
    "drift-plus-penalty": {
        "patience": [0.8, 0.84, 0.88, 0.92, 0.96],
        "early": [0.35, 0.5, 0.625, 0.8, 1],
        "price": [10, 14, 20, 28, 40],
        "scale": [0.01, 0.015, 0.025, 0.04, 0.06],
    },
}


@cache
def share_delivered(name, episodes, blocks, **options):
    env = gym.make_vec("TRIS-ISAC-Traffic-v0", episodes)
    policy, delivered, dropped = make_policy(name, env, **options), 0.0, 0.0
    observations, _ = env.reset(seed=training_seeds(episodes, 4))
    for _ in range(blocks):
        observations, _, _, _, infos = env.step(policy.predict(observations)[0])
        delivered += infos["delivered"].sum()
        dropped += infos["dropped"].sum()
    print(f"{name} {options}: {delivered / (delivered + dropped):.3%}", flush=True)
    return delivered / (delivered + dropped)


def climb(name, grid, episodes, blocks):
    """From the middle of the grid, step to the best neighbour until none is better."""

    def options_at(place):
        return {option: grid[option][index] for option, index in place.items()}

    place, last = {option: len(values) // 2 for option, values in grid.items()}, None
    while place != last:
        last = place
        near = [
            place | {option: index}
            for option in grid
            for index in (place[option] - 1, place[option] + 1)
            if 0 <= index < len(grid[option])
        ]
        place = max(
            [place, *near], key=lambda at: share_delivered(name, episodes, blocks, **options_at(at))
        )
    return options_at(place)


def main(episodes=160, blocks=50):
    for name, grid in GRIDS.items():
        print("Best:", name, climb(name, grid, episodes, blocks))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
