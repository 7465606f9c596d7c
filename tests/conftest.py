import os
import pkgutil
import sys
import uuid
from functools import cache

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


@pytest.fixture(autouse=True, scope="session")
def session_cache(tmp_path_factory):
    """Fixtures of a wider scope start before `own_cache`."""
    os.environ["TRIS_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    """No test reads reference values from the user's cache, or from another test's."""
    monkeypatch.setenv("TRIS_CACHE_DIR", str(tmp_path_factory.getbasetemp() / uuid.uuid4().hex))


@pytest.fixture(autouse=True)
def seed_torch():
    """A network's first weights must not depend on which tests this process ran before."""
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(0)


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


@pytest.fixture
def brief_tuning(monkeypatch):
    """Tune the constant actions at a small size too, and keep none of what is found."""
    for module, tuned in (("fixed_aim", "aim"), ("fixed_priorities", "priorities")):
        name = f"tris_baselines.policies.{module}.best_constant_{tuned}"
        monkeypatch.setattr(name, cache(pkgutil.resolve_name(name).__wrapped__))
        monkeypatch.setattr(f"tris_baselines.policies.{module}.TUNING_BLOCKS", 20)
    monkeypatch.setattr("tris_baselines.policies.fixed_aim.CANDIDATES", 10)
    monkeypatch.setattr("tris_baselines.policies.tuning.TUNING_EPISODES", 1)
