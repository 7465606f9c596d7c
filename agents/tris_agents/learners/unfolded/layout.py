"""What the unfolded network derives from a scenario: its links, its beams and its layers' sizes."""

from typing import Any, NamedTuple

import numpy as np

from tris_agents.learners.unfolded.blocks import other_measures
from tris_agents.networks.layers import Array
from tris_gym import InputError, Scenario
from tris_gym.measures import find_measure
from tris_gym.measures.probing import probe
from tris_gym.model.constraints import MIN_GAIN
from tris_gym.model.problem import sizes_of
from tris_gym.utils.arrays import Float32Array

N_FIXED, N_PAIR, N_LINK = 21, 8, 11  # features, without those that depend on the problem
_OUTPUTS = {"pair": 3, "link": 1, "block": 4}
# The first ln |c_jk| for a beam's own user, a target in a user's beam, a target in a radar beam, a
# learnt direction, and a link that the beam should avoid.
OWN, LIT, RADAR, EXTRA, DARK = -1.0, -0.5, -1.5, -2.0, -7.0


class Layout(NamedTuple):
    """The constants of a scenario. Its links are users, targets, clutter and learnt directions."""

    kinds: Array  # (4, links), masks of those four
    own: Array  # (links, beams), which marks the link that each beam serves
    drives: Array  # (links, beams), the first ln |c_jk|
    spreads: tuple[Array, ...]  # `links_of_entries` of each of `Blocks.limits`
    objective_spread: Array  # likewise for the objective; it has no rows if it marks no link
    served: tuple[list[int], list[int]]  # the indices of the marks in `own`
    objective: str
    objective_sign: int
    n_beams: int  # of the problem. Those that serve no link stay zero.
    is_total: bool
    gain_target: int | None  # the link of the only target, if there is a gain threshold

    def apply(self, function: Any) -> "Layout":
        """Return the layout whose arrays are `function` of these."""
        spreads = tuple(map(function, self.spreads))
        return Layout._make([*map(function, self[:3]), spreads, function(self[4]), *self[5:]])


def make_layout(scenario: Scenario, n_directions: int) -> Layout:
    counts = scenario.n_users, scenario.n_targets, scenario.n_clutter, n_directions
    kinds = np.repeat(np.eye(4, dtype=np.float32), counts, axis=1)
    user, target, clutter, extra = kinds[..., None]
    own = np.eye(sum(counts), dtype=np.float32)[:, np.flatnonzero(clutter == 0)[: scenario.n_beams]]
    is_radar = 1.0 - user.T @ own
    drives = target * (LIT + (RADAR - LIT) * is_radar) + extra * EXTRA
    drives += (user + clutter) * (DARK + (OWN - DARK) * own)
    criterion, padding = scenario.criterion, ((0, 0), (0, n_directions))
    *spreads, objective = (
        np.pad(links_of_entries(name, scenario), padding)
        for name in (*other_measures(scenario), criterion.measure)
    )
    # The features of the links already show which rate or gain is the worst.
    is_shown = criterion.code is None and len(objective) > 1 and objective.any()
    has_threshold = scenario.n_targets == 1 and criterion.threshold == MIN_GAIN
    return Layout(
        *(kinds, own, drives, tuple(spreads), objective[: None if is_shown else 0]),
        served=(own.argmax(0).tolist(), [*range(own.shape[1])]),
        objective=find_measure(criterion.measure).name,
        objective_sign=criterion.sign,
        n_beams=scenario.n_beams,
        is_total=scenario.power_limit == "total",
        gain_target=scenario.n_users if has_threshold else None,
    )


def weight_shapes(scenario: Scenario, depth: int, width: int) -> dict[str, tuple[int, ...]]:
    """Return the shapes of the layers' weights. Of layers that are summed, one has a bias."""
    shapes: dict[str, tuple[int, ...]] = {"input": (N_FIXED + len(scenario.shown_ranges), width)}
    for layer in range(depth):
        shapes[f"pair{layer}"] = N_PAIR, width
        shapes[f"link{layer}"] = N_LINK + 2 * len(other_measures(scenario)), width
        shapes |= {f"{n}{layer}": (width, width) for n in ("self", "by_link", "by_block")}
        shapes[f"by_beam{layer}"] = 2 * width, width
        shapes |= {f"output_{n}{layer}": (width, size) for n, size in _OUTPUTS.items()}
    biased = (name for name in shapes if name.startswith(("link", "by_block", "output")))
    biases = {f"{name}_bias": shapes[name][1:] for name in biased}
    return {f"{name}_weight": each for name, each in shapes.items()} | biases


def links_of_entries(name: str, scenario: Scenario) -> Float32Array:
    """Return a matrix (entries, links) that marks the link to which each entry belongs, if any.

    The entries belong to the users if there are as many, and if their number follows the users'.
    """
    sizes, measure = sizes_of(scenario), find_measure(name)
    count, first = int(np.prod(probe(measure, sizes).shape)), 0
    matrix = np.zeros((count, scenario.n_links), np.float32)
    for kind in ("users", "targets", "clutter"):
        if (size := getattr(sizes, kind)) == count:
            try:
                more = sizes._replace(**{kind: size + 1}, beams=sizes.beams + 1)
                belongs = probe(measure, more).shape == (size + 1,)
            except InputError:  # A user's measure may be written for one size only.
                belongs = True
            matrix[:, first : first + size] = belongs * np.eye(size)
        first += size
    return matrix
