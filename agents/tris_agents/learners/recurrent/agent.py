"""A gated recurrent unit (GRU) that corrects the rule `kalman` in each block, run in NumPy."""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from tris_agents.networks.mlp import check_observations
from tris_agents.storage.card import Weights
from tris_baselines import Policy
from tris_baselines.policies.kalman import Kalman, Survey
from tris_gym import Scenario
from tris_gym.observations.channels import ChannelObservation, snr_scales
from tris_gym.utils.arrays import Float32Array, FloatArray

# What one unit of output adds to a user's worth, to its weight, to the caution and to the probe.
WORTH_STEP, WEIGHT_STEP, CAUTION_STEP, PROBE_STEP = 2.0, 0.5, 1.0, 0.5


class CorrectedRule:
    """The network's inputs, and the actions that its outputs mean. Zeros give the rule itself."""

    def __init__(self, scenario: Scenario) -> None:
        self.rule, self._n_users = Kalman(scenario), scenario.n_users
        self._snr_scales = snr_scales(scenario)[: scenario.n_users]
        self._pairs = np.transpose([*combinations(range(scenario.n_links), 2)])
        self.n_inputs = 5 * scenario.n_users + 2 * self._pairs.shape[1]
        self.n_outputs = 2 * scenario.n_users + 2

    def inputs(self, survey: Survey) -> Float32Array:
        """Return each user's filter state, worth and SNR, and the correlations among the links."""
        links = survey.belief.links
        norms = np.linalg.norm(links, axis=2) + 1e-150
        levels = np.log10(norms[:, : self._n_users] ** 2 * self._snr_scales).clip(-2.0) - 4.0
        one, other = self._pairs
        overlaps = abs(np.vecdot(links[:, one], links[:, other])) / norms[:, one] / norms[:, other]
        own = survey.features.reshape(len(links), -1), survey.worths / 2.0, levels
        shared = 3.0 * overlaps - 1.0, -np.log10(1.001 - overlaps**2)
        return np.concatenate([*own, *shared], axis=1, dtype=np.float32)

    def actions(self, survey: Survey, outputs: FloatArray) -> FloatArray:
        worths, weights, others = np.split(outputs, [self._n_users, 2 * self._n_users], axis=1)
        actions = self.rule.decide(survey, survey.worths + WORTH_STEP * worths)
        own = actions[:, : self._n_users]
        own += (own > 0.0) * (WEIGHT_STEP * weights).clip(-0.7, 0.7)
        actions[:, -2:] += others * [CAUTION_STEP, PROBE_STEP]
        return actions.clip(-1.0, 1.0)


class RecurrentAgent(Policy):
    """Pass the `state` that `predict` returns to its next call, as for any recurrent policy."""

    def __init__(self, weights: Weights, scenario: Scenario, width: int) -> None:
        self._rule, self._size = CorrectedRule(scenario), ChannelObservation(scenario).size
        self._weights, self._width = weights, width
        step(weights, np.zeros((1, self._rule.n_inputs)), np.zeros((1, width)))  # Do they fit?

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, Any]:
        self._follow()
        observations = check_observations(np.atleast_2d(np.asarray(observation)), self._size)
        memory = np.zeros((len(observations), self._width)) if state is None else state
        if episode_start is not None:
            memory = memory * np.logical_not(episode_start).reshape(-1, 1)
        survey = self._rule.rule.survey(observations)
        outputs, memory = step(self._weights, self._rule.inputs(survey), memory)
        actions = self._rule.actions(survey, outputs).astype(np.float32)
        return actions if np.ndim(observation) == 2 else actions[0], memory

    def act(self, observations: Float32Array) -> Float32Array:
        """Return the actions for the first block of an episode."""
        return self.predict(observations)[0]


def step(weights: Weights, inputs: np.ndarray, memory: np.ndarray) -> tuple[Any, Any]:
    """Return the outputs and the new memory, by the equations of `torch.nn.GRU`."""
    fresh = np.split(inputs @ weights["gru.weight_ih_l0"].T + weights["gru.bias_ih_l0"], 3, axis=1)
    held = np.split(memory @ weights["gru.weight_hh_l0"].T + weights["gru.bias_hh_l0"], 3, axis=1)
    reset, keep = expit(fresh[0] + held[0]), expit(fresh[1] + held[1])
    memory = keep * memory + (1.0 - keep) * np.tanh(fresh[2] + reset * held[2])
    return memory @ weights["head.weight"].T + weights["head.bias"], memory
