"""What the single and the vector environment share: settings that only a reset can change."""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

from tris_gym.adapters.overload import warn_if_overloaded
from tris_gym.adapters.spec import after_change, with_length
from tris_gym.migration import environment_state
from tris_gym.model.scenario import Scenario
from tris_gym.simulation import KEYWORDS, Simulation, refuse_assignment
from tris_gym.utils.errors import InputWarning
from tris_gym.utils.saving import STATE_VERSION, State, saved, version_of

SETTINGS = frozenset([*Scenario.model_fields, *KEYWORDS]) - {"render_mode"}


class Configured:
    SAVED = saved("_spec", "_length")
    simulation: Simulation
    _spec: EnvSpec | None = None

    @property
    def scenario(self) -> Scenario:
        """The settings. Change them with `reset(options=...)`."""
        return self.simulation.scenario

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and with_length(spec, self.scenario.episode_blocks)

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse a setting's name, unless a subclass may use it for an attribute of its own."""
        if name in SETTINGS:
            if name == "scenario" or type(self).__module__.startswith("tris_gym."):
                refuse_assignment(name)
            # Python does not tell who assigns, so we inspect the caller's `self` to distinguish a
            # subclass's own method from outside code. Only this warning depends on the result.
            if not hasattr(self, name) and sys._getframe(1).f_locals.get("self") is not self:
                line = (
                    f"Assigning {name} does not change the setting. Use reset(options=...) instead."
                )
                warnings.warn(line, InputWarning, stacklevel=2)
        super().__setattr__(name, value)

    def __getstate__(self) -> State:
        """Return our private attributes by their stored names, and all others as they are."""
        others = {name: each for name, each in vars(self).items() if name != "_renderer"}
        named = {name: others.pop(own) for name, own in self.SAVED.items() if own in others}
        return {"format_version": STATE_VERSION, "named": named, "attributes": others}

    def __setstate__(self, state: State) -> None:
        if is_old := version_of("environment", state) == 1:
            state = environment_state(state, self.SAVED)
        named = {
            own: state["named"][name] for name, own in self.SAVED.items() if name in state["named"]
        }
        vars(self).update(state["attributes"], **named)
        if is_old:
            self.spec = self.spec  # This adds the episode length to a spec from version 0.1.0.

    def _change_settings(self, changes: Mapping[str, Any]) -> None:
        self.simulation.change(changes)
        warn_if_overloaded(self.simulation)
        self.spec = self.spec and after_change(self.spec, changes, self.simulation)
