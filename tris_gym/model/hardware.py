"""Hardware impairments: how the radiated beams differ from the requested beams."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tris_gym.registry import Registry
from tris_gym.utils.arrays import ComplexArray
from tris_gym.utils.errors import InputError
from tris_gym.utils.guards import blaming, checked_array, require_callable

MOST_PHASE_BITS = 16
HardwareFunction = Callable[[ComplexArray], Any]
HARDWARE: Registry[HardwareFunction] = Registry("hardware", "tris_gym.model.hardware:HARDWARE")


def register_hardware(name: str, function: HardwareFunction, *, replace: bool = False) -> None:
    """Register `function(beams)` as `hardware=name`. The hardware applies to every policy.

    The function receives NumPy beamformers (batch, units, beams) [sqrt(W)], after any rounding to
    `phase_bits`, and returns the beamformers that are radiated. It must be deterministic.
    """
    require_callable(f"The hardware {name!r}", function, "Give a function of the beams.")
    HARDWARE.add(name, function, replace)


class Hardware(NamedTuple):
    """The settings `phase_bits` and `hardware`."""

    phase_bits: int | None
    name: str | None

    def radiate(self, beams: ComplexArray) -> ComplexArray:
        """Return the beams (batch, units, beams) [sqrt(W)] that leave the surface."""
        if self.phase_bits:
            beams = round_phases(beams, self.phase_bits)
        return _call(self.name, beams) if self.name else beams

    def describe(self) -> str:
        settings = {"phase_bits": self.phase_bits, "hardware": self.name}
        return " and ".join(f"{name}={value}" for name, value in settings.items() if value)


def make_hardware(
    phase_bits: int | None, name: str | None, shape: tuple[int, int]
) -> Hardware | None:
    """Return the hardware for beams of this `shape`, or None if it is ideal."""
    if name:
        _check_repeatable(name, HARDWARE.find(name), shape)
    return Hardware(phase_bits, name) if phase_bits or name else None


def round_phases(beams: ComplexArray, bits: int) -> ComplexArray:
    """Return |w| exp(j D round(arg(w) / D)) for each entry w, where D = 2 pi / 2^bits."""
    step = 2.0 * math.pi / 2**bits
    return np.ascontiguousarray(
        np.abs(beams) * np.exp(1j * step * np.round(np.angle(beams) / step))
    )


def hardware_name(given: object) -> str | None:
    """Return the argument `hardware` in the form that is stored."""
    if callable(given):
        raise InputError(
            "hardware must be a name, not a function. Register the function with "
            "register_hardware, and give that name."
        )
    if given is None:
        return None
    HARDWARE.find(given)
    return HARDWARE.key(given)


def _call(name: str, beams: ComplexArray) -> ComplexArray:
    function, who = HARDWARE.find(name), HARDWARE.plugin(name)
    with blaming(who):
        radiated = function(beams.copy())
    return checked_array(who, "beams", radiated, beams.shape, "(batch, units, beams)", complex)


@lru_cache(maxsize=64)
def _check_repeatable(name: str, function: HardwareFunction, shape: tuple[int, int]) -> None:
    """Refuse a `function` that would make a score depend on the batch, or on hidden draws."""
    batch = min({2, 3, 4} - {*shape})  # No other axis has this length.
    beams = 0.05 * np.random.default_rng(0).normal(size=(batch, *shape, 2)).view(complex)[..., 0]
    if not np.allclose(_call(name, beams)[-1:], _call(name, beams[-1:]), 1e-9, 1e-15):
        raise InputError(
            f"{HARDWARE.plugin(name)} returns different beams for the same block in a batch and "
            "alone. It must not mix the blocks, which lie along the first axis, or draw random "
            "numbers when called."
        )
