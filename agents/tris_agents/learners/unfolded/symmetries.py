"""Testing which symmetries a problem's measures have. The network assumes those that hold."""

import dataclasses
from collections.abc import Callable

import numpy as np

from tris_gym import Scenario
from tris_gym.measures import Block
from tris_gym.measures.probing import made_up_blocks
from tris_gym.model.problem import sizes_of
from tris_gym.utils.arrays import ComplexArray

Change = Callable[[Block, ComplexArray], tuple[Block, ComplexArray]]


def has_fixed_directions(scenario: Scenario) -> bool:
    """Whether a measure changes when all links and beams are steered by the same angle."""

    def steered(block: Block, beams: ComplexArray) -> tuple[Block, ComplexArray]:
        ramp = np.exp(0.7j * np.arange(scenario.n_units))[:, None]
        links = {name: ramp * getattr(block, name) for name in ("channels", "targets", "clutter")}
        return dataclasses.replace(block, **links), ramp * beams

    return _changes_a_measure(scenario, steered)


def has_order(scenario: Scenario) -> bool:
    """Whether a measure changes when the users, the targets and the clutter are renumbered."""
    n_users, n_targets = scenario.n_users, scenario.n_targets
    users, targets, clutter = (
        np.roll(np.arange(count), 1) for count in (n_users, n_targets, scenario.n_clutter)
    )

    def renumbered(block: Block, beams: ComplexArray) -> tuple[Block, ComplexArray]:
        orders = dict.fromkeys(("channels", "noise_power", "weights"), users)
        orders |= {"targets": targets, "clutter": clutter}
        orders["max_gains"] = np.append(targets, n_targets + clutter)
        arrays = {name: getattr(block, name)[..., order] for name, order in orders.items()}
        order = [*users, *(n_users + targets), *range(n_users + n_targets, scenario.n_beams)]
        return dataclasses.replace(block, **arrays), beams[..., order]

    return _changes_a_measure(scenario, renumbered)


def _changes_a_measure(scenario: Scenario, change: Change) -> bool:
    """Compare the measures' entries, in any order, on made-up blocks before and after `change`."""
    before = made_up_blocks(sizes_of(scenario))
    limits = scenario.goal.limits.values() if scenario.goal else ()

    def entries(name: str, block: Block, beams: ComplexArray) -> np.ndarray:
        return np.sort(block.measure(name, beams).reshape(len(beams), -1))

    with np.errstate(all="ignore"):
        return not all(
            np.allclose(entries(name, *before), entries(name, *change(*before)), 1e-4, 0.0, True)
            for name in (scenario.criterion.measure, *(each.measure for each in limits))
        )
