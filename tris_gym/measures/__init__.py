"""Measures: functions of a block and its beams, which a problem can optimise, limit or report.

Every module in this folder is imported, so a new measure of ours needs only its own file.
"""

import importlib
import pkgutil

from tris_gym.measures.base import MEASURES, Array, Block, Measure, find_measure, register_measure
from tris_gym.measures.settings import Setting

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["MEASURES", "Array", "Block", "Measure", "Setting", "find_measure", "register_measure"]
