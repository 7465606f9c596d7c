"""A run's folder. It keeps each finished episode, and is never taken over by another run."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from tris_bench._support.stored import StoredFile, file_digest, load_file
from tris_bench.planning.plan import Plan
from tris_bench.policies.inputs import present_digest
from tris_bench.run.episodes import Job, Record
from tris_gym import InputError
from tris_gym.io.writing import changing, prepare_folder
from tris_gym.model.scenario import Scenario

PLAN_FILE, EPISODES_FOLDER, FIGURES_FOLDER = "plan.json", "episodes", "figures"
RESULT_FILES = ("results.json", "results.csv", "differences.csv", "table.tex", "report.html")
OWN_CODE = "tris-gym"  # its name among the fingerprints
_CURE = "Choose another --out, or pass --overwrite."


class RunIdentity(StoredFile):
    plan: Plan
    fingerprints: dict[str, str]  # by the policy's source


class RunFolder:
    def __init__(self, folder: Path, identity: RunIdentity, resume: bool, overwrite: bool) -> None:
        if resume and overwrite:
            raise InputError(
                "--resume keeps earlier episodes and --overwrite drops them. Give one."
            )
        self.path, self._episodes = folder, folder / EPISODES_FOLDER
        if overwrite:
            _clear(folder)
        elif (folder / PLAN_FILE).exists():
            _check_same_run(folder, load_file(RunIdentity, folder / PLAN_FILE), identity, resume)
        else:
            prepare_folder(folder, _CURE)
        identity.save(folder / PLAN_FILE)

    def find(self, job: Job) -> Record | None:
        """Return the record of `job`, unless it is missing, damaged or read a file since edited."""
        with suppress(InputError):
            record = load_file(Record, self._path(job))
            if _is_whole(record, job) and not edited_inputs(record):
                return record
        return None

    def set_aside(self) -> Path | None:
        """Keep the earlier results under another name."""
        path = self.path / RESULT_FILES[0]
        if not path.exists():
            return None
        with changing(path):
            return path.replace(path.with_stem(f"results-{file_digest(path)[:8]}"))

    def keep(self, job: Job, record: Record) -> None:
        if record.failure is None:
            record.save(self._path(job), indent=None)

    def _path(self, job: Job) -> Path:
        return self._episodes / f"{job.role}-{job.seed}-{job.digest()}.json"


def edited_inputs(record: Record) -> list[str]:
    return [path for path, digest in record.inputs.items() if present_digest(path) != digest]


def _is_whole(record: Record, job: Job) -> bool:
    """Whether `record` has an entry for every block of `job`."""
    if job.role == "frontier":
        return len(record.curves) == len(job.blocks)
    lengths = {len(column) for column in record.columns.values()}
    return record.failure is None and lengths == {job.setup.scenario.episode_blocks}


def _clear(folder: Path) -> None:
    """Remove what an earlier run wrote, and nothing else."""
    for name in reversed(RESULT_FILES):  # If a sheet is open, results.json and episodes are kept.
        with changing(folder / name):
            (folder / name).unlink(missing_ok=True)
    if (folder / PLAN_FILE).exists():
        shutil.rmtree(folder / EPISODES_FOLDER, ignore_errors=True)
        for figure in (folder / FIGURES_FOLDER).glob("sweep-*.pdf"):
            with changing(figure):
                figure.unlink()


def _check_same_run(folder: Path, old: RunIdentity, new: RunIdentity, may_grow: bool) -> None:
    before, now = _facts(old), _facts(new)
    for name in (name for name in before if before[name] != now.get(name)):
        grew = name in ("policies", "seeds") and all(each in now[name] for each in before[name])
        if not (grew and may_grow):
            cure = f"Pass --resume to add to them. Otherwise: {_CURE}" if grew else _CURE
            if name == "split":
                cure = f"Pass --split {before[name]} to keep to their blocks. Otherwise: {_CURE}"
            raise InputError(f"{folder} holds other results: they differ in {name}. {cure}")


def _facts(identity: RunIdentity) -> dict[str, Any]:
    plan = identity.plan.model_dump(mode="json")
    setup = plan.pop("setup")
    files = {
        f"the code or weights of {name}": each
        for name, each in identity.fingerprints.items()
        if name != OWN_CODE
    }
    # The blocks come first, since the default episode_blocks and n_users follow from them.
    blocks = {
        "channels": (setup.pop("channels") or {}) | {"split": None},
        "channels_digest": plan.pop("channels_digest"),
        "split": identity.plan.setup.split,
    }
    settings = Scenario().stored() | setup.pop("settings")  # An older plan lacks the later fields.
    return {"env": setup.pop("env")} | blocks | settings | setup | plan | files
