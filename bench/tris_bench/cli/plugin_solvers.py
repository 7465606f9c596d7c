"""`--plugin` for the commands that take no setup, where only a solver can have an effect."""

from tris_baselines import METHODS
from tris_gym.plugins.loading import load_plugin
from tris_gym.utils.errors import InputError


def load_solvers(sources: list[str] | None) -> list[str]:
    """Return the names of the plug-ins' solvers, if `sources` name any plug-in."""
    for source in sources or ():
        load_plugin(source)
    if sources and not METHODS.origins:
        raise InputError(
            "This command uses only solvers from --plugin, but no plug-in registers a solver. Call "
            "register_solver in the plug-in, or leave out --plugin."
        )
    return list(METHODS.origins) if sources else []
