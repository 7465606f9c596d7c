"""Each solver's best `margin` on training seeds, from examples/tune_baselines.py."""

import numpy as np

from tris_gym import Scenario

USUAL_MARGIN = 0.08  # the best for every solver that is not listed
DELAYED_MARGINS = {"mrt": 0.06, "zf": 0.06, "zf-select": 0.12, "oracle": 0.06}
TRACKING_MARGINS = {"mrt": 0.12, "zf": 0.1}
FEW_BIT_MARGIN, FEW_BIT_MARGINS = 0.4, {"zf": 0.35, "fp-start": 0.35}  # at two bits


def tuned_margin(method: str, scenario: Scenario) -> float:
    """Return the margin that was tuned on the id nearest to `scenario`."""
    margins = TRACKING_MARGINS if scenario.tracks_targets else DELAYED_MARGINS
    margin = margins.get(method, USUAL_MARGIN)
    if not scenario.phase_bits:
        return margin
    scale = _rounding_loss(scenario.phase_bits) / _rounding_loss(2)
    rounding = FEW_BIT_MARGINS.get(method, FEW_BIT_MARGIN) * scale
    return float(f"{rounding + margin * (not scenario.knows_truth):.2g}")


def _rounding_loss(bits: int) -> float:
    """Return 1 / sinc^2(2^-bits) - 1, the margin that makes up for the mean loss of gain."""
    return float(np.sinc(2.0**-bits) ** -2 - 1.0)
