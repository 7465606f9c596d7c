"""Users, targets and clutter look the same in every panel."""

from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.markers import MarkerStyle

from tris_gym.model.scenario import Scenario
from tris_gym.rendering.style import BACKGROUND, CLUTTER, TARGET, user_colour

Label = tuple[str, str]  # a name and a colour


def link_names(scenario: Scenario) -> list[str]:
    """Return a name per link. Targets and clutter are numbered only where there are several."""
    names = [f"user {user}" for user in range(scenario.n_users)]
    for kind, count in (("target", scenario.n_targets), ("clutter", scenario.n_clutter)):
        names += [kind] if count == 1 else [f"{kind} {number}" for number in range(count)]
    return names


def link_colours(scenario: Scenario) -> list[str]:
    users = [user_colour(user) for user in range(scenario.n_users)]
    return users + [TARGET] * scenario.n_targets + [CLUTTER] * scenario.n_clutter


def link_labels(scenario: Scenario) -> list[Label]:
    return list(zip(link_names(scenario), link_colours(scenario), strict=True))


def add_markers(axes: Axes, scenario: Scenario, size: float) -> PathCollection:
    """Return a marker per link, a user's `size` points wide. `set_offsets` places them."""
    shapes = "o" * scenario.n_users + "*" * scenario.n_targets + "X" * scenario.n_clutter
    styles = [MarkerStyle(shape) for shape in shapes]
    markers = axes.scatter(
        [0] * len(shapes),
        [0] * len(shapes),
        [(size * {"o": 1.0, "*": 1.9, "X": 1.15}[shape]) ** 2 for shape in shapes],
        link_colours(scenario),
        edgecolors=BACKGROUND,
        linewidths=0.9,
        clip_on=False,
    )
    markers.set_paths([style.get_path().transformed(style.get_transform()) for style in styles])
    return markers
