"""The channel sources by name, and the choice among them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tris_gym.channels.generated import Generated
from tris_gym.channels.protocols import ChannelSource
from tris_gym.channels.recording import Recording
from tris_gym.channels.replay import Replay
from tris_gym.channels.simulator import Simulator
from tris_gym.model.scenario import SIMULATOR, Scenario
from tris_gym.registry import Registry
from tris_gym.utils.errors import InputError
from tris_gym.utils.guards import require_callable

CHANNEL_SOURCES: Registry[Callable[..., Any]] = Registry(
    "channel source", "tris_gym.channels.sources:CHANNEL_SOURCES"
)


def register_channel_source(
    name: str, source: Callable[..., Any], *, replace: bool = False
) -> None:
    """Register the generator function `source(scenario, rng)` as `channel_source=name`.

    The function is called once per episode. For each block it yields (channels, targets), with
    shapes (units, users) and (units, targets), in SI units and with y = h^H x. An optional third
    item is the clutter, with shape (units, clutter). Targets and clutter are simulated if they are
    None, and the clutter also if it is omitted. Draw random numbers only from `rng`, because a copy
    of an environment runs the generator again.
    """
    require_callable(f"The channel source {name!r}", source, "Give the generator function itself.")
    CHANNEL_SOURCES.add(name, source, replace)


def make_source(scenario: Scenario, recording: Recording | None, split: str) -> ChannelSource:
    chosen = scenario.channel_source
    if recording is not None:
        if chosen != SIMULATOR:
            raise InputError(
                f"channels and channel_source={getattr(chosen, '__name__', chosen)} would both "
                f"give the users' channels. Leave out channels, or set channel_source={SIMULATOR}."
            )
        return Replay(scenario, recording, split)
    if callable(chosen):
        name = getattr(chosen, "__qualname__", None) or repr(chosen)
        return Generated(f"The channel source {name}", chosen, scenario)
    source, who = CHANNEL_SOURCES.find(chosen), CHANNEL_SOURCES.plugin(chosen)
    return Generated(who, partial(_by_name, chosen), scenario) if who else source(scenario)


def _by_name(name: str, scenario: Scenario, rng: np.random.Generator) -> Any:
    return CHANNEL_SOURCES.find(name)(scenario, rng)  # A pickle then holds only the name.


register_channel_source(SIMULATOR, Simulator)
