"""The unfolded network. One forward pass serves NumPy to act and torch to learn.

If the measures depend on W through the amplitudes y_jk = l_j^H w_k that beam k gives link j, the
Lagrangian is stationary where

    (diag(d) + sum_j mu_j l_j l_j^H) w_k = sum_j c_jk l_j

Here d_n is the price of the power of unit n, mu_j is the price of power that leaks to link j, and
c_jk draws beam k toward link j. By the Woodbury identity, with D = diag(d) and G = L^H D^-1 L,

    W = D^-1 L Z,    Z = (G + diag(1 / mu))^-1 diag(1 / mu) C

Each layer evaluates the beams, lets a graph network correct the prices, and solves this system.
The network has a state for each pair of link and beam. Pairs share its weights and meet only in
means, so the weights fit any numbers of units and users. The constants in the features only bring
each to a size of about 1. Stored weights depend on them, so they must not change.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tris_agents.learners.unfolded.blocks import Blocks
from tris_agents.learners.unfolded.layout import Layout
from tris_agents.networks.layers import Array, relu

SOLVES_PER_LAYER = 2
SOFT_PHASE = 0.03  # Below this amplitude, y / |y| fades to zero, which keeps its gradient bounded.
INSET = 2e-5  # The last steps aim this far inside a limit, which covers rounding to float32.
RATIO_TESTS = 2


class Beams(NamedTuple):
    """A solution of the linear system, before it is scaled to the power limit."""

    beams: Array  # (batch, beams, units)
    loads: Array  # (batch, units), the power of each unit; or `mean_loads`, if they share it
    mean_loads: Array  # (batch, 1)
    amounts: Array  # (batch, links, beams), Z
    gram: Array  # (batch, links, links), G


class Network:
    """One forward pass on `blocks`. `xp` is the module numpy or torch."""

    def __init__(
        self, weights: Mapping[str, Array], layout: Layout, blocks: Blocks, xp: Any
    ) -> None:
        if "directions" in weights:
            blocks = _with_directions(blocks, weights["directions"], xp)
        self.weights, self.layout, self.blocks, self.xp = weights, layout, blocks, xp
        self.user, self.target, self.clutter, self.extra = layout.kinds
        self.n_units, self.conjugates = blocks.links.shape[2], _conjugate(blocks.links)
        self.identity = xp.eye(len(self.user), dtype=layout.own.dtype)
        self.overlaps = (self.conjugates @ blocks.links.mT) * (1.0 - self.identity)
        signs = (self.user + self.target - self.clutter) * (blocks.bounds > 0)
        self.slopes = signs / (blocks.bounds + 1e-12)
        # Users and clutter start with deep nulls, and targets with nearly none.
        nulls = self.user * xp.log1p(0.1 * self.n_units * blocks.strengths)
        self.first_loadings = 1.5 * (self.target + self.extra) - 5.0 * self.clutter - nulls

    def run(self, depth: int) -> tuple[Array, Array]:
        """Return the beams of the last layer but one, and the final beams (batch, beams, units)."""
        xp, layout, blocks = self.xp, self.layout, self.blocks
        states = self._dense("input", self._fixed_features())
        if "link_states" in self.weights:
            states = states + self.weights["link_states"] + self.weights["beam_states"]
        # What the layers have added to ln |c_jk|, to ln(1 / mu_j) and to the power back-off.
        drives, loadings = 0.0 * layout.drives, xp.zeros_like(blocks.bounds)
        backoff, prices = loadings[:, 0], xp.zeros_like(blocks.links[:, 0].real)
        change, first = prices, self.overlaps @ (layout.own + 0j) + layout.own
        found = self._solve(xp.exp(layout.drives) * _phases(first, 1e-3), loadings, prices)
        for layer in range(depth):
            earlier, scales = self._scaled(found, backoff)
            pairs, links, phases, mixed = self._observe(found, earlier, scales, drives, loadings)
            links = self._stack(links + self._measure_features(earlier, layer), loadings)
            states, by_pair, by_link, by_block = self._correct(layer, states, pairs, links)
            drives, loadings = drives + 0.5 * by_pair[..., 0], loadings + by_link[..., 0]
            backoff = backoff + 0.3 * by_block[:, 3]
            wanted = xp.exp((layout.drives + drives).clip(max=5.0)) * phases
            wanted = wanted + (by_pair[..., 1] + 1j * by_pair[..., 2]) * mixed
            carried = 0.3 * by_block[:, 1:2] * change + 0.2 * by_block[:, 2:3] * prices
            for _ in range(SOLVES_PER_LAYER):
                excess = xp.log(found.loads / found.mean_loads)
                change, carried = (0.55 + 0.2 * by_block[:, :1]) * excess + carried, 0.0
                prices = (prices + change).clip(-6.0, 6.0)
                found = self._solve(wanted, loadings, prices)
        final = self._reach_gain(self._ratio_test(earlier, self._scaled(found, backoff)[0]))
        return self._padded(earlier), self._padded(final)

    def slacks(self, beams: Array) -> list[Array]:
        """Return `Limit.slack` of the links' limits (batch, links), and then of each other one."""
        powers = _power(self.conjugates @ beams.mT)[..., : self.layout.own.shape[1]]
        slacks = self._link_slacks(powers, 0.0)[2] + (self.slopes == 0)
        return [slacks, *self._other_slacks(beams)]

    def _solve(self, wanted: Array, loadings: Array, prices: Array) -> Beams:
        """Solve (G + diag(r_j G_jj)) Z = (1 + r_j) wanted, where ln r are the `loadings`."""
        xp = self.xp
        weighted = self.blocks.links * xp.exp(-prices)[:, None]
        gram = self.conjugates @ weighted.mT
        ratios = xp.exp((self.first_loadings + loadings).clip(-13.0, 8.0))[..., None]
        amounts = xp.linalg.solve(gram * (1.0 + ratios * self.identity), (1.0 + ratios) * wanted)
        beams = amounts.mT @ weighted
        loads = _power(beams).sum(1) + 1e-12
        means = loads.sum(1)[:, None] / self.n_units
        return Beams(beams, means if self.layout.is_total else loads, means, amounts, gram)

    def _scaled(self, found: Beams, backoff: Array) -> tuple[Array, Array]:
        """Return the beams within the power limit, and their factor. One factor keeps the nulls."""
        kept = 1.0 / (1.0 + self.xp.exp(4.0 * backoff.clip(-5.0, 5.0) - 4.0))
        scales = (kept * self.xp.amax(found.loads, 1) ** -0.5)[:, None, None]
        return found.beams * scales, scales

    def _link_slacks(self, powers: Array, leaks: Array) -> tuple[Array, Array, Array]:
        """Return each link's rate or gain fraction, its interference, and its slack."""
        own, strengths = self.layout.own, self.blocks.strengths
        signal = (powers * own).sum(2) * strengths
        rest = (powers * (1.0 - own)).sum(2) * strengths + leaks
        values = self.xp.log2(1.0 + signal / (1.0 + rest)) * self.user
        values = values + (signal + rest) * (1.0 - self.user)
        return values, rest * self.user, (values - self.blocks.bounds) * self.slopes

    def _other_slacks(self, beams: Array) -> list[Array]:
        limits = self.blocks.limits
        return [self._single(each.slack(self._measure(each.measure, beams))) for each in limits]

    def _measure(self, name: str, beams: Array) -> Array:
        return self.blocks.measure(name, self._padded(beams))

    def _single(self, values: Array) -> Array:
        """Return `values` in single precision, and with no infinity, such as a CRB may have."""
        values = values.clip(-1e12, 1e12)
        return values.astype(np.float32) if self.xp is np else values.float()

    def _padded(self, beams: Array) -> Array:
        n_missing = self.layout.n_beams - beams.shape[1]
        return self.xp.concatenate([beams, *[0.0 * beams[:, :1]] * n_missing], axis=1)

    def _fixed_features(self) -> Array:
        """Return what stays the same in every layer (batch, links, beams, features)."""
        xp, blocks, own = self.xp, self.blocks, self.layout.own
        user, target, correlations = self.user, self.target, _power(self.overlaps)
        to_own = correlations @ own
        snrs = 0.3 * (blocks.levels - 10.0) * user
        target_level = _mean_over(blocks.levels, target)
        levels = 2.0 * (blocks.levels - target_level) * target
        by_link = [
            *self.layout.kinds,
            snrs + levels,
            (blocks.weights - 1.0) * user,
            blocks.bounds * (0.1 * user + 2.0 * target),
            0.3 * xp.log1p(self.n_units * blocks.errors),
            0.3 * xp.log(blocks.bounds / 0.002 + 1e-6) * self.clutter,
            *(-xp.log(1.001 - xp.amax(correlations * kind, 2)) for kind in (user, target)),
            0.3 * (blocks.levels - 14.0) * self.clutter,
        ]
        by_block = [
            0.3 * (target_level - 14.0),
            5.0 * _mean_over((blocks.bounds - 0.8) * (blocks.bounds > 0), target),
            xp.zeros_like(target_level) + 2.0 / user.sum(),
            *(2.0 * each[:, None] - 1.0 for each in blocks.draws.T),
        ]
        features = [own, user @ own, (snrs @ own)[:, None], (levels @ own)[:, None]]
        features += [3.0 * (to_own + 1e-8) ** 0.5, -xp.log(1.001 - to_own)]
        return self._stack(features + [each[..., None] for each in by_link + by_block], to_own)

    def _observe(
        self, found: Beams, beams: Array, scales: Array, drives: Array, loadings: Array
    ) -> tuple[Array, list[Array], Array, Array]:
        """Return the features of pairs and links, the phases of y, and the other links' share."""
        xp, blocks, user, target = self.xp, self.blocks, self.user, self.target
        amounts = found.amounts * (scales * self.n_units**-0.5)
        received = found.gram @ amounts
        powers, phases = _power(received), _phases(received, SOFT_PHASE)
        mixed, beam_powers = self.overlaps @ received, _power(beams).sum(2)
        amounts, overlap = amounts * _conjugate(phases), mixed * _conjugate(phases)
        shares = beam_powers / self.n_units
        pairs = [
            0.25 * xp.log(powers + 1e-7) + 1.5,
            3.0 * (powers + 1e-4) ** 0.5,
            *(xp.asinh(3.0 * each) for each in (amounts.real, amounts.imag)),
            *(4.0 * each for each in (overlap.real, overlap.imag)),
            0.5 * drives,
            3.0 * shares[:, None],
        ]
        leaks = blocks.errors * (beam_powers @ (1.0 - self.layout.own).T)
        values, interference, slacks = self._link_slacks(self.n_units * powers, leaks)
        # Only under the lowest rate does a user with a small weight need less than the others.
        needs = blocks.weights.clip(min=0.2) if self.layout.objective == "max_min_rate" else 1.0
        slacks, relative = xp.asinh(40.0 * slacks), values / (needs + 1e-3) * user
        leads = 3.0 * (relative - _mean_over(relative, user)) * user
        leads = leads + 20.0 * (values - _mean_over(values, target)) * target
        links = [
            0.2 * values * user,
            0.7 * xp.log1p(interference),
            2.0 * powers.sum(2),
            0.5 * loadings,
            slacks,
            xp.asinh(leads),
            xp.asinh(30.0 * (1.0 - found.mean_loads[:, 0] / xp.amax(found.loads, 1)))[:, None],
            xp.asinh(10.0 * (1.0 - shares.sum(1)))[:, None],
            *(_mean_over(slacks, kind) for kind in (user, target)),
        ]
        mixed = mixed * (target + self.extra)[:, None]
        return self._stack(pairs, powers), links, phases, mixed

    def _measure_features(self, beams: Array, layer: int) -> list[Array]:
        """Return how the objective's entries differ, and the slacks of the other limits."""
        xp, layout = self.xp, self.layout
        features = [0.0 * self.user]
        if len(layout.objective_spread) and layer % 2:  # A measure may take as long as a layer.
            fixed = beams if xp is np else beams.detach()  # Its gradient costs more than it helps.
            entries = abs(self._measure(layout.objective, fixed)).clip(1e-99, 1e99)
            logs = self._single(xp.log(entries))
            leads = 20.0 * layout.objective_sign * (logs - logs.mean(1)[:, None])
            features = [xp.asinh(leads) @ layout.objective_spread]
        for slacks, spread in zip(self._other_slacks(beams), layout.spreads, strict=True):
            slacks = xp.asinh(40.0 * slacks)
            features += [slacks @ spread, xp.amin(slacks, 1)[:, None]]
        return features

    def _correct(self, layer: int, states: Array, pairs: Array, links: Array) -> tuple[Array, ...]:
        """Return the new states, and the outputs for each pair, each link and the block.

        The states are (links, beams, batch, width), because means over leading axes are fastest.
        """

        def dense(name: str, inputs: Array) -> Array:
            return self._dense(f"{name}{layer}", inputs)

        xp, (n_links, n_beams) = self.xp, self.layout.own.shape
        hidden = relu(states + dense("pair", pairs) + dense("link", links)[:, None])
        by_link, own = hidden.sum(1) / n_beams, hidden[self.layout.served]
        by_beam = dense("by_beam", xp.concatenate([hidden.sum(0) / n_links, own], axis=2))
        by_link = dense("by_link", by_link) + dense("by_block", by_link.sum(0) / n_links)
        change = dense("self", hidden) + by_link[:, None] + by_beam
        hidden = relu(change)
        by_link = hidden.sum(1) / n_beams
        return (
            states + change,
            dense("output_pair", hidden).swapaxes(0, 2).swapaxes(1, 2),
            dense("output_link", by_link).swapaxes(0, 1),
            dense("output_block", by_link.sum(0) / n_links),
        )

    def _ratio_test(self, start: Array, end: Array) -> Array:
        """Shorten the step from `start` to `end`, so that it stops at the first limit on its way.

        The slacks are interpolated linearly. Both ends keep the power limit, and so does a blend.
        """
        xp = self.xp
        before = xp.concatenate(self.slacks(start), axis=1)
        for _ in range(RATIO_TESTS):
            after = xp.concatenate(self.slacks(end), axis=1)
            blocks_step = (after < 5.0 * INSET) & (after < before - 1e-6)
            lengths = (before - 15.0 * INSET) / (before - after).clip(min=1e-6)
            length = xp.amin(xp.where(blocks_step, lengths, 1.0), 1).clip(0.0, 1.0)
            end = start + length[:, None, None] * (end - start)
        return end

    def _reach_gain(self, beams: Array) -> Array:
        """Blend the beams with the beam of full gain, as far as the one target's threshold needs.

        This is the closed-form step of `tris_gym.beamforming.serving.reach_gain`.
        """
        if (link := self.layout.gain_target) is None:
            return beams
        target, strength = self.blocks.links[:, link, None], self.blocks.strengths[:, link, None]
        received = (beams * _conjugate(target)).sum(2) * strength**0.5
        reached = (_power(received).sum(1)[:, None] + 1e-12) ** 0.5
        lack = (self.blocks.bounds[:, link, None] * (1.0 + INSET)) ** 0.5 - reached
        share = (lack / (1.0 - reached).clip(min=1e-6)).clip(0.0, 1.0)[..., None]
        full = target * self.n_units**0.5 if self.layout.is_total else _phases(target, 1e-9)
        return (1.0 - share) * beams + share * (received / reached)[..., None] * full

    def _dense(self, name: str, inputs: Array) -> Array:
        outputs = inputs.reshape(-1, inputs.shape[-1]) @ self.weights[f"{name}_weight"]
        if (bias := self.weights.get(f"{name}_bias")) is not None:
            outputs = outputs + bias
        return outputs.reshape(*inputs.shape[:-1], -1)

    def _stack(self, features: list[Array], like: Array) -> Array:
        """Return `features`, each broadcast to `like` (batch, ...), as (..., batch, features)."""
        xp, shape = self.xp, like.shape
        if xp is np:  # Assignment broadcasts several times faster than NumPy's functions do.
            stacked = np.empty((len(features), *shape[1:], shape[0]), np.float32)
            for row, each in zip(np.moveaxis(stacked, -1, 1), features, strict=True):
                row[...] = each
            return stacked.transpose(*range(1, stacked.ndim), 0)
        return xp.stack([each.expand(shape) for each in features]).moveaxis((1, 0), (-2, -1))


def _with_directions(blocks: Blocks, directions: Array, xp: Any) -> Blocks:
    """Append the learnt `directions` (count, units, 2) as links that have no limit."""
    rows = directions[..., 0] + 1j * directions[..., 1]
    rows = rows * _power(rows).sum(1)[:, None] ** -0.5
    rows = xp.broadcast_to(rows, (len(blocks.links), *rows.shape))
    zeros = xp.zeros_like(rows[..., 0].real)
    by_link = (xp.concatenate([each, zeros], axis=1) for each in blocks[1:6])
    return Blocks._make([xp.concatenate([blocks.links, rows], axis=1), *by_link, *blocks[6:]])


def _mean_over(values: Array, mask: Array) -> Array:
    return (values @ mask / (mask.sum() + 1e-9))[:, None]


def _conjugate(values: Array) -> Array:
    return values.conj() if isinstance(values, np.ndarray) else values.conj_physical()


def _power(values: Array) -> Array:
    return (values * values.conj()).real


def _phases(values: Array, softness: float) -> Array:
    return values * (_power(values) + softness**2) ** -0.5
