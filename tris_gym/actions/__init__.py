"""Action modes: how a vector in [-1, 1] becomes beamformers."""

import inspect
from collections.abc import Callable
from typing import Any, Protocol

from tris_gym.actions.aim import AimAction, AimPowerAction
from tris_gym.actions.beamformers import BeamformerAction
from tris_gym.actions.priorities import PriorityAction
from tris_gym.estimation.knowledge import Knowledge, KnowledgeCopy
from tris_gym.model.scenario import Scenario
from tris_gym.registry import Registry
from tris_gym.utils.arrays import ComplexArray, FloatArray
from tris_gym.utils.errors import InputError
from tris_gym.utils.guards import blaming, checked_array, require_callable, require_size


class ActionMode(Protocol):
    size: int
    default_observation: str

    def basis(self, knowledge: Knowledge) -> Any:
        """Return the links to pass to `decode`, with any other data that it needs."""

    def decode(
        self, actions: FloatArray, links: Any, out: ComplexArray | None = None
    ) -> ComplexArray:
        """Return beamformers (batch, units, beams) [sqrt(W)] that satisfy the power limit.

        `actions` is (batch, size) and finite. `links` (batch, links, units) come from `basis`.
        `out` holds zeros or an earlier result, and may be overwritten. Reusing it avoids slow
        allocations for large batches.
        """


ACTIONS: Registry[Callable[[Scenario], Any]] = Registry("action", "tris_gym.actions:ACTIONS")


def register_action(name: str, cls: Callable[[Scenario], Any], *, replace: bool = False) -> None:
    """Register `cls(scenario)` as the action mode `name`.

    The class needs `size` and `decode`, as in `ActionMode`. The parameter `out` of `decode` is
    optional. By default, `links` are the transmitter's estimates of the channels, and the
    observation mode is "channels".
    """
    require_callable(f"The action {name!r}", cls, "Give a class that takes the scenario.")
    ACTIONS.add(name, cls, replace)


def depends_on_power(scenario: Scenario) -> bool:
    """Whether the objective or a limit uses the measure `power`, so full power may be worse."""
    return not scenario.is_compiled and "power" in scenario.replace(report=None).measures_used


def full_power_warning(name: str, scenario: Scenario) -> str | None:
    """Return a warning if the problem depends on the power but the action `name` fixes it."""
    if name in ("aim", "priorities") and depends_on_power(scenario):
        return (
            f"This problem depends on the power, but the action {name} always radiates at full "
            "power. Use the action aim-power to let the policy reduce the power."
        )
    return None


def make_action(name: str, scenario: Scenario, own: tuple[str, Any] | None = None) -> ActionMode:
    """Return the action mode `name`.

    When unpickling a plug-in's mode, `own` holds its name for error messages and the mode object.
    """
    if own:
        return _Checked(own[0], lambda _: own[1], scenario)
    cls, who = ACTIONS.find(name), ACTIONS.plugin(name)
    return _Checked(who, cls, scenario) if who else cls(scenario)


class _Checked:
    """A plug-in's action mode, whose beamformers are checked before compiled code reads them."""

    def __init__(self, who: str, cls: Callable[[Scenario], Any], scenario: Scenario) -> None:
        with blaming(who):
            self.mode = mode = cls(scenario)
        self._who, self._shape = who, (scenario.n_units, scenario.n_beams)
        self.size, self.own = require_size(who, mode), (who, mode)
        self.default_observation = getattr(mode, "default_observation", "channels")
        if not hasattr(mode, "decode"):
            raise InputError(f"{who} has no decode method. Define decode(actions, links).")
        self._takes_out = "out" in inspect.signature(mode.decode).parameters

    def basis(self, knowledge: Knowledge) -> ComplexArray:
        if not hasattr(self.mode, "basis"):
            return knowledge.links
        with blaming(self._who):
            return self.mode.basis(KnowledgeCopy(knowledge))

    def decode(
        self, actions: FloatArray, links: ComplexArray, out: ComplexArray | None = None
    ) -> ComplexArray:
        with blaming(self._who):  # Pass a copy, because these links may be the true channels.
            beams = self.mode.decode(actions, links.copy(), *[out] * self._takes_out)
        shape, axes = (len(actions), *self._shape), "(batch, units, beams)"
        return checked_array(self._who, "beamformers", beams, shape, axes, complex)


register_action("beamformers", BeamformerAction)
register_action("aim", AimAction)
register_action("aim-power", AimPowerAction)
register_action("priorities", PriorityAction)
