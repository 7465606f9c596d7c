"""The line above the panels: the task, the block, its objective, and whether it is feasible."""

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from tris_gym.model.constraints import MIN_RATE
from tris_gym.model.scenario import Scenario
from tris_gym.rendering.panels.panel import View, part_panels
from tris_gym.rendering.style import BACKGROUND, BAD, GOOD, MUTED, Box, add_text
from tris_gym.utils.errors import counted


class Header:
    def __init__(self, figure: Figure, box: Box, scenario: Scenario) -> None:
        self._scenario, panels = scenario, part_panels(scenario)
        self._headlines = [each.headline for each in panels if hasattr(each, "headline")]
        right, upper, lower = box.left + box.width, box.top + 14, box.top + 40
        add_text(figure, box.left, upper, _goal(scenario), size=16, weight="bold")
        add_text(figure, box.left, lower, _setting(scenario), color=MUTED)
        self._objective = add_text(figure, right - 132, upper, size=16, weight="bold", ha="right")
        self._block = add_text(figure, right - 132, lower, color=MUTED, ha="right")
        self._pill = {"boxstyle": "round,pad=0.55,rounding_size=0.9", "ec": "none"}
        self._verdict = add_text(
            figure, right - 54, box.top + 26, color=BACKGROUND, weight="bold", ha="center"
        )

    def update(self, view: View) -> list[Artist]:
        block, metrics = view.snapshot.block, view.snapshot.metrics
        if self._headlines:
            self._objective.set_text(self._headlines[0](view.snapshot))
        elif (criterion := self._scenario.criterion).is_in_watts:
            self._objective.set_text(f"{100 * metrics.objective:.1f} % gain")
        else:
            form = ".4g" if criterion.decimals is None else ".1f"
            self._objective.set_text(f"{metrics.value:{form}} {criterion.unit}")
        self._block.set_text(f"block {block} of {self._scenario.episode_blocks}")
        verdict, colour = ("feasible", GOOD) if metrics.feasible else ("infeasible", BAD)
        self._verdict.set_text(verdict if block else "no beams")
        self._verdict.set_bbox(self._pill | {"fc": colour if block else MUTED})
        return [self._objective, self._block, self._verdict]


def _goal(scenario: Scenario) -> str:
    criterion = scenario.criterion
    title = "weighted " * scenario.weighs_objective + criterion.title
    if not scenario.is_compiled:
        verb = "Maximise" if criterion.sign > 0 else "Minimise"
        return f"{verb} {title} under {counted(len(scenario.constraints), 'limit')}"
    limit = "while tracking" if scenario.tracks_targets else "under a gain threshold"
    if scenario.has_traffic:
        title = "traffic with deadlines"
    if scenario.averages_gain:
        limit = "under a threshold on the mean gain"
    if criterion.threshold == MIN_RATE:
        limit = "under rate thresholds"
    return f"{title} {limit if scenario.n_targets else 'with no sensing'}".capitalize()


def _setting(scenario: Scenario) -> str:
    counts = {
        "user": scenario.n_users,
        "target": scenario.n_targets,
        "clutter direction": scenario.n_clutter,
    }
    parts = ["{} \u00d7 {} {}".format(*scenario.array, scenario.power.title)]
    parts += [counted(count, noun) for noun, count in counts.items() if count]
    if scenario.phase_bits:
        parts.append(f"{scenario.phase_bits}-bit phases")
    if scenario.hardware:
        parts.append(f"hardware {scenario.hardware}")
    if not scenario.knows_truth:
        parts.append("the truth, which the transmitter only estimates")
    return "  ·  ".join(parts)
