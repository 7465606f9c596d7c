"""What a figure was measured on."""

import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib

import tris_gym

_PACKAGES = (
    "gymnasium",
    "numpy",
    "scipy",
    "numba",
    "cvxpy",
    "clarabel",
    "torch",
    "stable-baselines3",
)


def versions() -> dict[str, str]:
    found = {"tris-gym": tris_gym.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def machine() -> dict[str, Any]:
    system = f"{platform.system()} {platform.machine()}"
    return {"system": system, "processor": _processor(), "cores": joblib.cpu_count()}


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown"
