"""Reading users' channel and scenario files, and writing files safely."""

from tris_gym.io.channels import ChannelFile, load_channels, read_recording
from tris_gym.io.reading import read_json, read_text
from tris_gym.io.scenarios import load_scenario, parse_setting, read_settings, save_scenario
from tris_gym.io.snr import mean_snr_db, rescale, snr_warning
from tris_gym.io.versions import check_format_version
from tris_gym.io.writing import atomic_write

__all__ = [
    "ChannelFile",
    "atomic_write",
    "check_format_version",
    "load_channels",
    "load_scenario",
    "mean_snr_db",
    "parse_setting",
    "read_json",
    "read_recording",
    "read_settings",
    "read_text",
    "rescale",
    "save_scenario",
    "snr_warning",
]
