"""PPO with a Lagrange multiplier on info["cost"], in one file, in the style of CleanRL.

Each run saves runs/ppo-lagrangian-SEED/final.pt, and prints the command that scores all of them.
"""

import argparse
import sys
from pathlib import Path

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Normal

import tris_bench
from tris_gym import training_seeds

ENV_ID, ACTION = "TRIS-ISAC-v0", "aim"
N_ENVS, N_BLOCKS = 512, 4  # One rollout is one short episode in each copy.
EPOCHS, MINIBATCHES, LEARNING_RATE, CLIP = 4, 4, 3e-3, 0.2
REWARD_SCALE = 20.0  # a typical sum rate [bit/s/Hz]
COST_LIMIT, MULTIPLIER_RATE = 0.01, 0.3  # of the mean cost during training
EVALUATIONS, VALIDATION_EPISODES = 5, 1000


def mlp(n_inputs, n_outputs):
    layers = [nn.Linear(n_inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()]
    return nn.Sequential(*layers, nn.Linear(64, n_outputs))


class Agent(nn.Module):
    def __init__(self, envs):
        super().__init__()
        n_inputs, n_actions = (
            envs.single_observation_space.shape[0],
            envs.single_action_space.shape[0],
        )
        self.actor, self.critic = mlp(n_inputs, n_actions), mlp(n_inputs, 1)
        self.log_std = nn.Parameter(torch.full((n_actions,), -0.7))

    def distribution(self, observations):
        return Normal(self.actor(observations), self.log_std.exp())

    @torch.no_grad()
    def act(self, observations):
        """Return the mean actions for a batch of observations, in NumPy."""
        return self.actor(torch.as_tensor(observations)).numpy()


def load(env, checkpoint):
    """Return the policy for `tris bench`. With batch=true, `env` is a vector environment."""
    agent = Agent(env)
    agent.load_state_dict(torch.load(checkpoint, weights_only=True))
    return agent.act


@torch.no_grad()
def collect(envs, agent, seeds):
    """Return the observations, actions, log-probabilities, objectives and costs of a rollout."""
    observations, steps = envs.reset(seed=seeds)[0], []
    for _ in range(N_BLOCKS):
        inputs = torch.as_tensor(observations)
        policy = agent.distribution(inputs)
        actions = policy.sample()
        observations, _, _, _, info = envs.step(actions.numpy())
        # The score gives nothing for an infeasible block, and the cost says how far off it was.
        earned, costs = (
            torch.tensor(each, dtype=torch.float32)
            for each in (info["objective"] * info["feasible"], info["cost"])
        )
        steps.append((inputs, actions, policy.log_prob(actions).sum(1), earned, costs))
    return [torch.cat(each) for each in zip(*steps, strict=True)]


def update(agent, optimiser, observations, actions, old_log_probs, returns):
    for _ in range(EPOCHS):
        for batch in torch.randperm(len(returns)).chunk(MINIBATCHES):
            errors = returns[batch] - agent.critic(observations[batch]).squeeze(1)
            advantages = ((errors - errors.mean()) / (errors.std() + 1e-8)).detach()
            log_probs = agent.distribution(observations[batch]).log_prob(actions[batch]).sum(1)
            ratios = (log_probs - old_log_probs[batch]).exp()
            gains = torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
            optimiser.zero_grad()
            (errors.square().mean() - gains.mean()).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
            optimiser.step()


def validate(agent, steps):
    result = tris_bench.evaluate(agent.act, ENV_ID, episodes=VALIDATION_EPISODES, action=ACTION)
    score, feasible = result.score, result.feasible.value
    interval = f"[{score.low:.1%}, {score.high:.1%}]"
    print(f"{steps:>9,} steps: score {score.value:.1%} {interval}, feasible {feasible:.1%}")
    return score.value


def main(total_steps, seed):
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    envs = gym.make_vec(ENV_ID, N_ENVS, action=ACTION, episode_blocks=N_BLOCKS)
    agent, multiplier = Agent(envs), 1.0
    optimiser = torch.optim.Adam(agent.parameters(), LEARNING_RATE)
    n_updates, steps = -(-total_steps // (N_ENVS * N_BLOCKS)), 0
    first = last = validate(agent, steps)

    for done in range(1, n_updates + 1):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - (done - 1) / n_updates)
        *rollout, earned, costs = collect(envs, agent, training_seeds(N_ENVS, seed, done))
        # No action changes a later block, so a block's return is its own reward.
        update(agent, optimiser, *rollout, earned / REWARD_SCALE - multiplier * costs)
        multiplier = max(0.0, multiplier + MULTIPLIER_RATE * (costs.mean().item() - COST_LIMIT))
        steps += len(costs)
        if done % -(-n_updates // EVALUATIONS) == 0 or done == n_updates:
            last = validate(agent, steps)

    path = Path("runs", f"ppo-lagrangian-{seed}", "final.pt")
    path.parent.mkdir(parents=True, exist_ok=True)
    torch.save(agent.state_dict(), path)
    print(f"The validation score rose from {first:.3f} to {last:.3f}. To score every run:")
    options = f"checkpoint=runs/ppo-lagrangian-*/final.pt,action={ACTION},batch=true"
    policy = f"mine={sys.argv[0]}:load[{options},training_steps={steps}]"
    print(f'tris bench --env {ENV_ID} --policy "{policy}" --policy fixed-aim')


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("total_steps", type=int, nargs="?", default=500_000)
    parser.add_argument("seed", type=int, nargs="?", default=0)
    main(**vars(parser.parse_args()))
