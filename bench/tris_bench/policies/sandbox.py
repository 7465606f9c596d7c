"""The environment that a user's function is given. It is never the one that is scored."""

from typing import Any

import gymnasium as gym

from tris_baselines.policies.base import simulation_of
from tris_bench.setups import Setup
from tris_gym.utils.seeds import training_seeds

_SANDBOX_KEY = 5  # keeps these seeds apart from those of recipes and datasets


class Sandboxed(gym.Wrapper[Any, Any, Any, Any]):
    """The scored `env`, beside a `sandbox` that shows what the transmitter knows at each decision.

    Past that block the sandbox has channels of its own, so stepping, resetting or copying it
    reveals neither the truth behind an estimate nor the blocks to come. Its seed is its own too.
    This prevents accidents, not cheating: the policy runs in the process that scores it.
    """

    def __init__(self, env: gym.Env[Any, Any], setup: Setup, seed: int) -> None:
        super().__init__(env)
        self._scored = scored = simulation_of(env)
        self._modes = {"action": scored.action_name, "observation": scored.observation_name}
        elsewhere = setup if setup.split == "all" else setup.on_split("train")
        self.sandbox = elsewhere.make_env(**self._modes)
        self.sandbox.reset(seed=training_seeds(1, _SANDBOX_KEY, seed)[0])
        self._scenario = simulation_of(self.sandbox).scenario
        self.refresh()

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        self.refresh()
        return outcome

    def refresh(self) -> None:
        shown = simulation_of(self.sandbox)
        if shown.scenario is not self._scenario:  # The policy has changed its settings.
            self.sandbox.reset(options={"scenario": self._scenario, **self._modes})
            self._scenario = shown.scenario
        shown.knowledge.assume(self._scored.knowledge)
