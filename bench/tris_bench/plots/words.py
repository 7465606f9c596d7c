"""The words and units that stand on an axis for a setting or a measure."""

import re
import textwrap

from tris_bench.scoring.results import Row
from tris_gym import InputError, Scenario
from tris_gym.measures.base import DECIBELS, declared_settings, unit_of
from tris_gym.model.objectives import with_unit
from tris_gym.rendering.charts import literal

# A name that is missing here is spelt with spaces in place of its underscores.
_MEASURES = {
    "crb_deg": "root CRB of the angle",
    "detection": "detection probability",
    "gain": "gain fraction",
    "max_min_rate": "lowest rate",
    "power": "radiated power",
    "rate": "lowest user rate",
    "rsma_sum_rate": "RSMA sum rate",
    "scnr": "SCNR",
}
_SETTINGS = {
    "array": "number of units",
    "csi_delay": "CSI delay [blocks]",
    "csi_error_db": "relative CSI error [dB]",
    "episode_blocks": "episode length [blocks]",
    "max_clutter_fraction": "upper limit on clutter gain fraction",
    "max_track_error_deg": "upper limit on tracking error [deg]",
    "min_gain_dbm": "required beampattern gain [dBm]",
    "min_gain_fraction": "required gain fraction",
    "min_rate": "required user rate [bit/s/Hz]",
    "n_clutter": "number of clutter directions",
    "n_targets": "number of targets",
    "n_users": "number of users",
    "noise_dbm": "noise power [dBm]",
    "phase_bits": "phase resolution [bits]",
    "rician_factor": "Rician factor",
    "traffic_load": "offered traffic [bit/s/Hz]",
    "tris_height": "height of the TRIS [m]",
    "unit_power_dbm": "power limit per unit [dBm]",
}
_SIDES = {"at_least": "required", "at_most": "upper limit on"}
_SUFFIXES = {"dbm": "dBm", "db": "dB", "deg": "deg"}


def policy_label(row: Row) -> str:
    """Return the policy's name, with the same marks as in the tables."""
    marks = " (seen)" * bool(row.seen_blocks) + " (nearest)" * bool(row.nearest)
    return literal(textwrap.fill(row.policy, 30, max_lines=3, placeholder="...")) + marks


def measure_label(name: str, unit: str) -> str:
    plain = name.removesuffix(DECIBELS)
    return literal(with_unit(_MEASURES.get(plain, plain.replace("_", " ")), unit))


def setting_label(name: str) -> str:
    side, _, measure = name.partition(".")
    if side in _SIDES and measure:
        return f"{_SIDES[side]} {measure_label(measure, _unit(measure)).removeprefix('lowest ')}"
    if name in _SETTINGS:
        return _SETTINGS[name]
    stem, _, suffix = name.rpartition("_")
    if suffix in _SUFFIXES:
        return with_unit(stem.replace("_", " "), _SUFFIXES[suffix])
    declared = Scenario.model_fields.get(name) or declared_settings().get(name)
    units = re.findall(r" \[([^]]*)\](?!\()", getattr(declared, "description", None) or "")
    return literal(with_unit(name.replace("_", " "), units[-1] if units else ""))


def _unit(measure: str) -> str:
    try:
        return unit_of(measure)
    except InputError:  # Its plug-in is not loaded.
        return ""
