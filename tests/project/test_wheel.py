import os
import subprocess
import sys
import zipfile

import pytest

from support import ROOT
from tris_agents.loading import SHIPPED_FOLDER

PACKAGES = {"tris_gym", "tris_baselines", "tris_agents", "tris_bench"}
WITHOUT_EXTRAS = """
from importlib.machinery import PathFinder
absent = {"torch", "stable_baselines3", "safetensors", "distributed", "minari"}
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *more: None if name in absent else find(name, *more)
import tris_bench.cli
assert "unpacked" in tris_bench.cli.__file__
tris_bench.cli.main()
"""


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "unpacked")
    return folder / "unpacked"


@pytest.mark.slow
def test_the_wheel_holds_four_typed_packages_and_the_agents(unpacked):
    assert {path.name for path in unpacked.iterdir() if path.suffix != ".dist-info"} == PACKAGES
    assert all((unpacked / name / "py.typed").exists() for name in PACKAGES)
    weights = list(unpacked.glob("tris_agents/shipped/*/*/weights.safetensors"))
    assert len(weights) == len(list(SHIPPED_FOLDER.glob("*/*"))) > 0
    assert not list(unpacked.rglob("*.nb[ic]"))


@pytest.mark.slow
def test_the_wheel_runs_without_extras_where_nothing_can_be_cached(unpacked, tmp_path):
    # Permissions do not stop root, but a file in the place of each cache folder does.
    for package in unpacked.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    variables = os.environ | blocked | {"PYTHONPATH": str(unpacked), "NUMBA_CACHE_DIR": ""}

    def run(words, **more):
        command = [sys.executable, "-c", WITHOUT_EXTRAS, *words.split()]
        return subprocess.run(
            command, cwd=tmp_path, env=variables | more, capture_output=True, text=True
        )

    (tmp_path / "idle.py").write_text("def act(observation): return [0] * 96")
    done = run("render --policy idle.py:act --set episode_blocks=1 --out o.png")
    assert done.returncode == 0 and "set NUMBA_CACHE_DIR" in done.stderr, done.stderr
    small = "--episodes 1 --set episode_blocks=1 --set n_users=1 --set array=2x1 --jobs 1 --out o"
    done = run(f"bench --policy oracle {small}", NUMBA_DISABLE_JIT="1")  # It is slow to compile.
    assert done.returncode == 0 and (tmp_path / "o" / "report.html").exists(), done.stderr
    assert 'pip install ".[agents]"' in run("train").stderr
