"""The probability of detecting each target, under the Swerling I fluctuation model."""

import math

from tris_gym.measures import Array, Block, Setting, register_measure


def detection(block: Block, beams: Array) -> Array:
    """Return P_d = P_fa^(1 / (1 + SCNR))."""
    log_false_alarm = math.log(block.settings["false_alarm_probability"])
    return block.xp.exp(log_false_alarm / (1.0 + block.measure("scnr", beams)))


register_measure(
    "detection",
    detection,
    settings={
        "false_alarm_probability": Setting(1e-6, "probability of a false alarm in a block", 0, 1)
    },
)
