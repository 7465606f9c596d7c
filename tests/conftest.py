import os
import sys

import pytest

# Tests run in parallel processes, and their matrices are too small to gain from threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def forget_plugins():
    """Whatever a test or a snippet registers ends with it."""
    yield
    from tris_gym.registry import FILE_PREFIX, REGISTRIES

    for registry in REGISTRIES.values():
        for name in list(registry.origins):
            registry.remove(name)
    for name in [name for name in sys.modules if name.startswith(FILE_PREFIX)]:
        del sys.modules[name]


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    """Work in an empty folder, and undo what --max-bytes and module:function change."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TRIS_MAX_BYTES", str(2**31))
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


@pytest.fixture
def no_figures(monkeypatch):
    """Leave the figures out of reports. They take most of a small benchmark's time."""
    monkeypatch.setattr("tris_bench.report.files.draw_figures", lambda results: [])
