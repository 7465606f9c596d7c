"""Observation modes: how the transmitter's knowledge becomes a flat float32 vector."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from tris_gym.estimation.knowledge import Knowledge, KnowledgeCopy
from tris_gym.model.scenario import Scenario
from tris_gym.observations.channels import ChannelObservation
from tris_gym.observations.features import FeatureObservation
from tris_gym.observations.pairs import PairObservation
from tris_gym.registry import Registry
from tris_gym.utils.arrays import Float32Array
from tris_gym.utils.errors import InputError
from tris_gym.utils.guards import blaming, checked_array, require_callable, require_size


class ObservationMode(Protocol):
    size: int
    bound: float  # Every entry lies within plus or minus this.

    def observe(self, knowledge: Knowledge) -> Float32Array:
        """Return a new array (copies, size)."""


OBSERVATIONS: Registry[Callable[[Scenario], Any]] = Registry(
    "observation", "tris_gym.observations:OBSERVATIONS"
)


def register_observation(
    name: str, cls: Callable[[Scenario], Any], *, replace: bool = False
) -> None:
    """Register `cls(scenario)` as the observation mode `name`.

    The class needs `size` and `observe`, as in `ObservationMode`. The attribute `bound` is
    optional.
    """
    require_callable(f"The observation {name!r}", cls, "Give a class that takes the scenario.")
    OBSERVATIONS.add(name, cls, replace)


def make_observation(
    name: str, scenario: Scenario, own: tuple[str, Any] | None = None
) -> ObservationMode:
    """Return the observation mode `name`.

    When unpickling a plug-in's mode, `own` holds its name for error messages and the mode object.
    """
    if own:
        return _Checked(own[0], lambda _: own[1], scenario)
    cls, who = OBSERVATIONS.find(name), OBSERVATIONS.plugin(name)
    return _Checked(who, cls, scenario) if who else cls(scenario)


class _Checked:
    """A plug-in's observation mode, checked against the space that it declares."""

    def __init__(self, who: str, cls: Callable[[Scenario], Any], scenario: Scenario) -> None:
        with blaming(who):
            self.mode = mode = cls(scenario)
        self._who, self.size, self.own = who, require_size(who, mode), (who, mode)
        self.bound = getattr(mode, "bound", float(np.finfo(np.float32).max))
        if not (hasattr(mode, "observe") and np.isscalar(self.bound) and np.greater(self.bound, 0)):
            raise InputError(
                f"{who} is not a valid observation mode. Define observe(knowledge). If you set "
                "bound, make it a positive number."
            )

    def observe(self, knowledge: Knowledge) -> Float32Array:
        with blaming(self._who):
            values = self.mode.observe(KnowledgeCopy(knowledge))
        shape = len(knowledge.links), self.size
        found = checked_array(
            self._who, "observations", values, shape, "(copies, size)", np.float32
        )
        if (highest := np.abs(found).max()) > np.float32(self.bound):
            raise InputError(
                f"{self._who} returned an entry of magnitude {highest:g}, which exceeds its bound "
                f"of {self.bound:g}. Clip the observation, or raise the bound."
            )
        return found


register_observation("channels", ChannelObservation)
register_observation("features", FeatureObservation)
register_observation("pairs", PairObservation)
