"""The environment that a user's function is given. It is never the one that is scored."""

from collections.abc import Sequence
from typing import Any

from tris_baselines.policies.base import simulation_of
from tris_bench.setups import Setup
from tris_gym.simulation import Simulation
from tris_gym.utils.seeds import training_seeds

_SANDBOX_KEY = 5  # keeps these seeds apart from those of recipes and datasets


class Sandbox:
    """An `env` that shows what the transmitter of `scored` knows at each decision.

    After the current block, the sandbox has its own channels and its own seed. Stepping, resetting
    or copying it therefore reveals neither the true channels nor the future blocks. This prevents
    accidents but not cheating, because the policy runs in the process that scores it.
    """

    def __init__(self, scored: Simulation, setup: Setup, is_vector: bool) -> None:
        self.scored, self._is_vector = scored, is_vector
        self._modes = {"action": scored.action_name, "observation": scored.observation_name}
        elsewhere = setup if setup.split == "all" else setup.on_split("train")
        self.env: Any = (
            elsewhere.make_vec(len(scored.copies), **self._modes)
            if is_vector
            else elsewhere.make_env(**self._modes)
        )
        self._shown = simulation_of(self.env)
        self._scenario = self._shown.scenario

    def restart(self, seeds: Sequence[int]) -> None:
        """Follow `scored` into the episodes of `seeds`, which have just begun."""
        own = [training_seeds(1, _SANDBOX_KEY, seed)[0] for seed in seeds]
        self.env.reset(seed=own if self._is_vector else own[0])
        self.refresh()

    def refresh(self) -> None:
        if self._shown.scenario is not self._scenario:  # The policy has changed its settings.
            self.env.reset(options={"scenario": self._scenario, **self._modes})
            self._scenario = self._shown.scenario
        self._shown.timeline.assume(self.scored.timeline)
