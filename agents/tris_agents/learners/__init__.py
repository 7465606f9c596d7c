"""The learners, one folder each. `base.Learner` is their interface.

Every folder here is imported, so a new learner needs no change elsewhere. Importing a folder must
not load torch: keep what needs torch in its module `training`.
"""

import importlib
import pkgutil

from tris_agents.learners.base import Learner
from tris_gym.utils.errors import choose

LEARNERS: dict[str, Learner] = {
    learner.name: learner
    for folder in pkgutil.iter_modules(__path__)
    if folder.ispkg
    for learner in importlib.import_module(f"{__name__}.{folder.name}").LEARNERS
}


def find_learner(algo: str) -> Learner:
    return choose("algorithm", algo, LEARNERS)
