"""Each solver's best `margin` on training seeds, from examples/tune_baselines.py."""

from tris_gym import Scenario

USUAL_MARGIN = 0.08  # the best for every solver that is not listed
DELAYED_MARGINS = {"mrt": 0.06, "zf": 0.06, "zf-select": 0.12, "oracle": 0.06}
TRACKING_MARGINS = {"mrt": 0.12, "zf": 0.1}


def tuned_margin(method: str, scenario: Scenario) -> float:
    """Return the margin that was tuned on the id nearest to `scenario`, whose truth is hidden."""
    margins = TRACKING_MARGINS if scenario.tracks_targets else DELAYED_MARGINS
    return margins.get(method, USUAL_MARGIN)
