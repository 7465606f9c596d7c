"""Training the graph network to choose users, by a policy gradient on what the decoder delivers.

The policy serves user k with probability sigmoid(z_k). In each block it draws a `group` of sets S.
Each gets the reward R that the `priorities` action earns for it, over the best in that group. The
update is REINFORCE with the group's mean as its baseline, and a bonus on the entropy H:

    maximise  mean_S (R_S - mean R) ln p(S) + exploration H(p)

No oracle takes part, and no gradient goes through the physics.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from tris_agents.learners.base import Optimum
from tris_agents.learners.pools import Pool, Pools
from tris_agents.learners.reinforce import ReinforceRecipe
from tris_agents.learners.torch_training import TorchTrainer
from tris_agents.networks.modules import GraphNetwork
from tris_agents.storage.card import AgentCard, Weights
from tris_gym import Recording, Scenario
from tris_gym.actions.priorities import SWITCHED_OFF, Blocks
from tris_gym.model.metrics import OBJECTIVE, measure
from tris_gym.observations.pairs import PairObservation
from tris_gym.simulation import Simulation
from tris_gym.utils.arrays import BoolArray, FloatArray, IntArray
from tris_gym.utils.seeds import training_seeds

LOGIT_SCALE = 8.0  # The network's outputs are of order 1, and confident logits are not.
SHARPNESS = 30.0  # of the action per output, so that nearly every user is fully on or off


class ReinforceTrainer(TorchTrainer):
    def __init__(
        self, card: AgentCard, recipe: ReinforceRecipe, channels: Recording | None, optimum: Optimum
    ) -> None:
        scenario = Scenario(**card.scenario)
        self._recipe, self._pools = recipe, Pools(card, channels)
        user_size = PairObservation(scenario).user_size
        self._network: GraphNetwork = GraphNetwork(user_size, recipe.depth, recipe.width)
        self._optimiser = torch.optim.Adam(self._network.parameters(), fused=True)
        self._rng = np.random.default_rng(training_seeds(1, 1, card.seed, card.steps_done))

    def learn(self, steps: int, progress: float) -> int:
        recipe = self._recipe
        self._optimiser.param_groups[0]["lr"] = recipe.learning_rate_at(progress)
        per_batch = recipe.batch_size * recipe.group
        n_batches = -(-steps // per_batch)
        for pool in self._pools.choose(n_batches, self._rng):
            loss = self._loss(pool, recipe.exploration_at(progress))
            if not loss.isfinite():
                raise FloatingPointError
            self._optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self._network.parameters(), 0.1)
            self._optimiser.step()
        return n_batches * per_batch

    def weights(self) -> Weights:
        """Return the agent that serves the likelier choice for each user, at the least gain."""
        weights = self._network.weights()
        weights["output_weight"] *= np.array([SHARPNESS, 0.0], np.float32)
        weights["output_bias"][:] = SHARPNESS * weights["output_bias"][0] + SWITCHED_OFF, -1.0
        return weights

    def _loss(self, pool: Pool, entropy_weight: float) -> Tensor:
        copies, n_users = pool.draw(self._rng), pool.simulation.scenario.n_users
        observations = torch.tensor(pool.observe()[copies])
        logits = LOGIT_SCALE * self._network(observations, n_users)[:, None, :n_users]
        chances = logits.sigmoid()
        draws = self._rng.random((len(logits), self._recipe.group, n_users))
        served = draws < chances.detach().numpy()
        rewards = _rewards(pool.simulation, pool.simulation.copies[copies], served)
        rewards /= rewards.max(axis=1, keepdims=True) + 1e-30
        advantages = torch.tensor(rewards - rewards.mean(axis=1, keepdims=True), dtype=torch.float)
        log_chances = logsigmoid(torch.where(torch.tensor(served), logits, -logits)).sum(-1)
        entropies = -(logsigmoid(-logits) + chances * logits).sum(-1)
        return -(advantages * log_chances).mean() - entropy_weight * entropies.mean()


def _rewards(simulation: Simulation, copies: IntArray, served: BoolArray) -> FloatArray:
    """Return the objective of each set in `served` (copies, group, users).

    A set is decoded once however often it was drawn, and not at all if its group has no other.
    """
    same = (served[:, :, None] == served[:, None]).all(axis=-1)
    first = same.argmax(axis=2)
    is_new = (first == np.arange(first.shape[1])) & first.any(axis=1, keepdims=True)
    block, draw = np.nonzero(is_new)
    mode, knowledge, rewards = simulation.action_mode, simulation.knowledge, np.zeros(first.shape)
    actions = np.full((len(block), mode.size), -1.0)
    actions[:, : served.shape[2]] += 2.0 * served[block, draw]
    blocks = Blocks(knowledge.links[copies[block]], knowledge.min_fractions[copies[block]])
    beams = mode.decode(actions, blocks)
    table = measure(blocks.links, beams, blocks.min_fractions, simulation.scenario.rules())
    rewards[block, draw] = table[:, OBJECTIVE]
    return np.take_along_axis(rewards, first, axis=1)
