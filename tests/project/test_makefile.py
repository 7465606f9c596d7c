import shutil
import subprocess

import pytest

from support import ROOT


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_too_old_a_python_is_named_and_leaves_nothing_behind(tmp_path):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    old = tmp_path / "python3.9"  # It fails any check of its version, and would make a venv.
    old.write_text('#!/bin/sh\n[ "$1" = -m ] && mkdir .venv')
    old.chmod(0o755)
    run = subprocess.run(["make", "demo", f"PYTHON={old}"], cwd=tmp_path, capture_output=True)
    assert run.returncode and b"needs Python 3.11 or later" in run.stderr
    assert not (tmp_path / ".venv").exists()
