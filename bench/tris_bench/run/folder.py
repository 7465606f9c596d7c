"""A run's folder. It keeps each finished chunk, and is never taken over by another run."""

import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from tris_bench._support.stored import StoredFile, file_digest, load_file
from tris_bench.planning.plan import Plan
from tris_bench.policies.inputs import present_digest
from tris_bench.run.episodes import RECORD_VERSION, Job, Record
from tris_gym import InputError
from tris_gym.io.writing import changing, explaining_write, prepare_folder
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
                "Both --resume and --overwrite were given. Give only one: --resume keeps earlier "
                "episodes, and --overwrite deletes them."
            )
        self.path, self._episodes = folder, folder / EPISODES_FOLDER
        if overwrite:
            _clear(folder)
        elif (folder / PLAN_FILE).exists():
            _check_same_run(folder, load_file(RunIdentity, folder / PLAN_FILE), identity, resume)
        else:
            prepare_folder(folder, _CURE)
        identity.save(folder / PLAN_FILE)

    def find(self, jobs: list[Job]) -> dict[str, Record]:
        """Return the records of `jobs` by their digests, if they are whole and still current."""
        wanted: dict[Path, dict[tuple[int, ...], Job]] = defaultdict(dict)
        for each in jobs:
            wanted[self._path(each)][each.seeds] = each
        return {
            job.digest(): record
            for path, by_seeds in wanted.items()
            for record in read_records(path)
            if (job := by_seeds.get(record.seeds))
            and _is_whole(record, job)
            and not edited_inputs(record)
        }

    def set_aside(self) -> Path | None:
        """Keep the earlier results under another name."""
        path = self.path / RESULT_FILES[0]
        if not path.exists():
            return None
        with changing(path):
            return path.replace(path.with_stem(f"results-{file_digest(path)[:8]}"))

    def keep(self, job: Job, record: Record) -> None:
        """Add a line to the file that the job shares with the other chunks of its run."""
        if record.failures:
            return
        path = self._path(job)
        with explaining_write(path):
            path.parent.mkdir(exist_ok=True)
            with path.open("ab+", buffering=0) as file:
                _append_line(file, record.model_dump_json().encode())

    def _path(self, job: Job) -> Path:
        return self._episodes / f"{job.role}-{job.model_copy(update={'seeds': ()}).digest()}.jsonl"


def read_records(path: Path) -> Iterator[Record]:
    """Yield the record on each line of `path`, and skip the lines that are damaged."""
    with suppress(OSError), path.open("rb") as file:
        for line in file:
            with suppress(ValueError, TypeError):
                if (record := Record.model_validate_json(line)).format_version <= RECORD_VERSION:
                    yield record


def _append_line(file: BinaryIO, line: bytes) -> None:
    """Write all of `line` or nothing. First end any partial line that a killed run has left."""
    if size := file.seek(0, os.SEEK_END):
        file.seek(size - 1)
    rest = memoryview(b"\n" * (file.read(1) not in b"\n") + line + b"\n")
    try:
        while rest:
            rest = rest[file.write(rest) :]
    except BaseException:
        file.truncate(size)
        raise


def edited_inputs(record: Record) -> list[str]:
    return [path for path, digest in record.inputs.items() if present_digest(path) != digest]


def _is_whole(record: Record, job: Job) -> bool:
    """Whether `record` has an entry for every block of `job`."""
    if job.role == "frontier":
        return len(record.curves) == len(job.seeds) * len(job.blocks)
    shapes = {column.shape for column in record.columns.values()}
    return not record.failures and shapes == {(len(job.seeds), job.setup.scenario.episode_blocks)}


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
        grew = name in ("policies", "seeds") and {*map(str, before[name])} <= {*map(str, now[name])}
        if not (grew and may_grow):
            cure = (
                (
                    "Pass --resume to add to those results, or choose another --out, or pass "
                    "--overwrite."
                )
                if grew
                else _CURE
            )
            if name in ("split", "protocol"):
                cure = (
                    f"Pass --{name} {before[name]} to use the same blocks, or choose another "
                    "--out, or pass --overwrite."
                )
            raise InputError(f"{folder} holds other results, which differ in {name}. {cure}")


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
    first = {"env": setup.pop("env"), "protocol": plan.pop("protocol_version")}
    return first | blocks | settings | setup | plan | files
