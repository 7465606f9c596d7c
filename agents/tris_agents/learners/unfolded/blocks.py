"""What the network reads: a batch of blocks from the `channels` observation, and their limits.

Beams are (batch, beams, units) here, at a unit power of 1. `Blocks` holds NumPy or torch arrays.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tris_agents.networks.layers import Array
from tris_gym import Scenario
from tris_gym.measures import Block
from tris_gym.model.constraints import Limit
from tris_gym.model.metrics import make_block
from tris_gym.model.problem import sizes_of
from tris_gym.observations.channels import ChannelObservation
from tris_gym.stale.prediction import predict
from tris_gym.utils.arrays import ComplexArray, Float32Array, FloatArray

# The limits that concern one link each: those of the users, the targets and the clutter.
LINK_LIMITS = (("rate", 1), ("gain_fraction", 1), ("clutter_fraction", -1))


class Blocks(NamedTuple):
    """With y = l^H w for a row l of `links`, a link receives `strengths` |y|^2 of the beam w.

    That is an SNR for a user, and a gain fraction for a target or a clutter direction.
    """

    links: Array  # (batch, links, units), with rows of norm 1
    strengths: Array  # (batch, links)
    levels: Array  # (batch, links), ln of the highest SNR that each link could have
    errors: Array  # (batch, links), the SNR of a user's estimation error, for a beam of norm 1
    weights: Array  # (batch, links), the users' weights over their mean, and 0 elsewhere
    bounds: Array  # (batch, links), of `LINK_LIMITS`. Zero is no limit.
    draws: Array  # (batch, count), where each of `Scenario.shown_ranges` lies in its range
    amplitudes: Array  # (batch, 1, 1), the factor that takes beams to SI
    block: Block  # in SI, for the measures
    limits: tuple[Limit, ...]  # all but `LINK_LIMITS`, with bounds (batch, 1 or entries)

    def apply(self, function: Callable[[Array], Array]) -> "Blocks":
        """Return the blocks whose arrays are `function` of these."""
        limits = tuple(each._replace(bounds=function(each.bounds)) for each in self.limits)
        return Blocks._make([*map(function, self[:-2]), self.block.apply(function), limits])

    def measure(self, name: str, beams: Array) -> Array:
        """Return the entries (batch, entries) of a measure, in double precision."""
        return self.block.measure(name, beams.mT * self.amplitudes).reshape(len(beams), -1)


class Reader:
    """Turns observations into `Blocks`, with the prediction of late or noisy channels."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._observation = scenario, ChannelObservation(scenario)
        self._rules, self._settings = scenario.rules(), sizes_of(scenario).settings
        self._ranges = scenario.shown_ranges
        self._first_draw = int(np.prod(self._observation.link_shape)) + scenario.n_targets

    def read(self, observations: Float32Array) -> Blocks:
        """Return the blocks as the transmitter believes them to be."""
        estimates, min_fractions = self._observation.unpack(observations)
        return self.blocks(observations, *predict(self.scenario, estimates), min_fractions)

    def blocks(
        self,
        observations: Float32Array,
        links: ComplexArray,
        errors: FloatArray,
        min_fractions: FloatArray,
    ) -> Blocks:
        """Return the blocks with these `links`, and with the draws that `observations` show."""
        rules, n_users = self._observation.with_rates(self._rules, observations), len(errors.T)
        draws = observations[:, self._first_draw :][:, : len(self._ranges)]
        drawn = {
            name: low + (high - low) * share.astype(float)
            for (name, (low, high)), share in zip(self._ranges.items(), draws.T, strict=True)
        }
        peaks = rules.transmitter.max_gains(links) + 1e-300
        norms = np.sqrt(np.vecdot(links, links).real) + 1e-150
        # A blocked link gets any direction, because the linear system needs one.
        directions = (links + 1e-150 / links.shape[2] ** 0.5) / norms[..., None]
        noise = np.full(links.shape[1], rules.noise_powers.mean())
        noise[:n_users] = rules.noise_powers
        scales = np.where(np.arange(len(noise)) < n_users, noise, peaks) / rules.unit_power
        per_user = np.zeros((2, *norms.shape))
        per_user[0, :, :n_users] = errors / scales[:, :n_users]
        per_user[1, :, :n_users] = rules.weights / rules.weights.mean()
        own = rules.min_rates, min_fractions, rules.max_clutter_fractions
        bounds, limits = self._limits(own, drawn)
        by_link = norms**2 / scales, np.log(peaks / noise + 1e-3), *per_user, bounds
        real = (each.astype(np.float32) for each in (*by_link, draws))
        return Blocks._make(
            [directions.astype(np.complex64), *real, *self._in_si(links, drawn), limits]
        )

    def _limits(
        self, own: tuple[FloatArray, ...], drawn: dict[str, FloatArray]
    ) -> tuple[FloatArray, tuple[Limit, ...]]:
        """Return the tightest bound of each link, and the other limits."""
        ones, others, goal = np.ones((len(own[1]), 1)), [], self._rules.goal
        by_link = dict(zip(LINK_LIMITS, (ones * each for each in own), strict=True))
        if goal:
            goal = goal.with_bounds({key: drawn[key] for key in goal.limits if key in drawn})
        for limit in goal.limits.values() if goal else ():
            if (side := limit[:2]) in by_link:
                by_link[side] = (np.maximum if limit.sign > 0 else np.minimum)(
                    by_link[side], limit.bounds
                )
            else:
                others.append(limit._replace(bounds=ones * limit.bounds))
        return np.hstack([*by_link.values()]), tuple(others)

    def _in_si(self, links: ComplexArray, drawn: dict[str, FloatArray]) -> tuple[FloatArray, Block]:
        """Return the amplitudes and the block at the drawn power and noise. `links` are not."""
        power, noise = (
            10.0 ** ((drawn[name] - getattr(self.scenario, name)) / 10.0)
            if name in drawn
            else np.ones(len(links))
            for name in ("unit_power_dbm", "noise_dbm")
        )
        block = make_block(links, self._rules).rescaled(np.sqrt(power / noise), noise)
        amplitudes = np.sqrt(power * self._rules.unit_power)[:, None, None]
        return amplitudes, dataclasses.replace(block, settings=self._settings)


def other_measures(scenario: Scenario) -> list[str]:
    """Return the measure of each of `Blocks.limits`."""
    limits = scenario.goal.limits.values() if scenario.goal else ()
    return [each.measure for each in limits if each[:2] not in LINK_LIMITS]
