"""Optional dependencies, and the hint that names the extra which brings them."""

from importlib.util import find_spec

from tris_gym.utils.errors import InputError

EXTRAS = {
    "agents": ("torch", "stable_baselines3", "safetensors"),
    "cluster": ("distributed",),
    "datasets": ("minari",),
}


def has_extra(extra: str) -> bool:
    return all(find_spec(module) for module in EXTRAS[extra])


def require_extra(extra: str, purpose: str) -> None:
    """Raise an `InputError` with the install command unless `extra` is installed."""
    if not has_extra(extra):
        raise InputError(
            f"{purpose} needs {', '.join(EXTRAS[extra])}. "
            f'In a clone of tris-gym, run: pip install ".[{extra}]"'
        )
