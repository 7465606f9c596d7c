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
        """Return the links that `decode` is to be given, with any more that it needs of them."""

    def decode(
        self, actions: FloatArray, links: Any, out: ComplexArray | None = None
    ) -> ComplexArray:
        """Return beamformers (batch, units, beams) [sqrt(W)] that keep every unit's limit.

        `actions` is (batch, size) and finite. `links` (batch, links, units) come from `basis`.
        `out` is zeros or an earlier result, to be reused: fresh memory is slow for large batches.
        """


ACTIONS: Registry[Callable[[Scenario], Any]] = Registry("action", "tris_gym.actions:ACTIONS")


def register_action(name: str, cls: Callable[[Scenario], Any], *, replace: bool = False) -> None:
    """Make `cls(scenario)` the action mode `name`. It needs `ActionMode`'s `size` and `decode`.

    `decode` may leave out `out`. By default `links` are the block as it is believed to be, and the
    observation is "channels".
    """
    require_callable(f"The action {name!r}", cls, "Give a class that takes the scenario.")
    ACTIONS.add(name, cls, replace)


def depends_on_power(scenario: Scenario) -> bool:
    """Whether the objective or a limit reads the measure `power`, so that less may be better."""
    return not scenario.is_compiled and "power" in scenario.replace(report=None).measures_used


def full_power_warning(name: str, scenario: Scenario) -> str | None:
    """Return a line if the problem reads the power, which the action `name` cannot choose."""
    if name in ("aim", "priorities") and depends_on_power(scenario):
        return (
            f"This problem depends on the power, but the action {name} always radiates at the "
            "limit. The action aim-power can use less."
        )
    return None


def make_action(name: str, scenario: Scenario, own: tuple[str, Any] | None = None) -> ActionMode:
    """Return the mode `name`. A pickle gives a plug-in's `own`: its name in errors, and itself."""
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
            raise InputError(f"{who} has no decode. Give it decode(actions, links).")
        self._takes_out = "out" in inspect.signature(mode.decode).parameters

    def basis(self, knowledge: Knowledge) -> ComplexArray:
        if not hasattr(self.mode, "basis"):
            return knowledge.links
        with blaming(self._who):
            return self.mode.basis(KnowledgeCopy(knowledge))

    def decode(
        self, actions: FloatArray, links: ComplexArray, out: ComplexArray | None = None
    ) -> ComplexArray:
        with blaming(self._who):  # It gets a copy, since these links may be the true ones.
            beams = self.mode.decode(actions, links.copy(), *[out] * self._takes_out)
        shape, axes = (len(actions), *self._shape), "(batch, units, beams)"
        return checked_array(self._who, "beamformers", beams, shape, axes, complex)


register_action("beamformers", BeamformerAction)
register_action("aim", AimAction)
register_action("aim-power", AimPowerAction)
register_action("priorities", PriorityAction)
