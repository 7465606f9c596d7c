"""An entry: a folder with entry.toml, the results.json of its command, and what that plays.

Those under leaderboard/entries follow their task's protocol and stand on its board. Those under
leaderboard/studies may run anything. Reading an entry runs none of its code.
"""

import math
import re
import shlex
import tomllib
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field, PositiveInt, ValidationError

from tris_agents import shipped_names
from tris_agents.loading import find_agent
from tris_agents.sb3_models.normalisation import find_statistics
from tris_agents.storage.card import CARD_FILE, WEIGHTS_FILE
from tris_baselines import POLICIES
from tris_bench.policies.entries import Entry
from tris_bench.policies.inputs import present_digest
from tris_bench.scoring.results import Results, load_results
from tris_gym import TASKS, InputError
from tris_gym.io import check_format_version
from tris_gym.io.reading import read_text
from tris_gym.utils.errors import suggest

FORMAT_VERSION = 1
ENTRY_FILE, RESULTS_FILE = "entry.toml", "results.json"
BOARDS, STUDIES = "entries", "studies"
_OWN_FLAGS = ("--out", "--repeat", "--scheduler", "--resume", "--overwrite")


class Description(BaseModel):
    """The contents of entry.toml."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    format_version: int = FORMAT_VERSION
    authors: str = Field(min_length=1, max_length=200)
    command: str  # `tris bench ...`, as typed in the entry's folder
    about: str = Field(default="", max_length=2000)
    # For a learner whose folder does not record them, such as a model.zip:
    training_steps: PositiveInt | None = None
    training_command: str = ""


class Submission(NamedTuple):
    """An entry on one task."""

    folder: Path
    description: Description
    results: Results
    file: str = RESULTS_FILE  # An entry of several tasks has one file and one of these for each.

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def is_on_board(self) -> bool:
        return self.folder.parent.name == BOARDS

    def source_of(self, label: str) -> Entry:
        return next(each for each in self.results.plan.policies if each.label == label)

    def training_steps(self, label: str) -> int | None:
        recorded = self.results.tables[0].row(label).training_steps
        is_theirs = not is_ours(self.source_of(label))
        return recorded or (self.description.training_steps if is_theirs else None)


def is_ours(entry: Entry) -> bool:
    """Whether tris-gym brings this policy."""
    is_baseline = entry.source in POLICIES and not POLICIES.plugin(entry.source)
    return is_baseline or entry.source in shipped_names()


def read_description(folder: Path) -> Description:
    path = folder / ENTRY_FILE
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give its path from the current folder.")
    if not path.is_file():
        raise InputError(f"{folder} has no {ENTRY_FILE}. CONTRIBUTING.md shows how to write one.")
    if not re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", folder.resolve().name):
        raise InputError(f"Rename {folder} with lower-case letters, digits and single hyphens.")
    try:
        fields = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}. Put each text in quotes.") from None
    check_format_version(fields.get("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    for name in fields.keys() - Description.model_fields.keys():
        raise InputError(f"{path} has no field {name!r}. {suggest(name, Description.model_fields)}")
    try:
        description = Description(**fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path}, {first['loc'][0]}: {first['msg']}.") from None
    bench_words(description, path)
    return description


def bench_words(description: Description, path: Path) -> list[str]:
    """Return the words after `tris`. No shell ever sees them."""
    try:
        words = shlex.split(description.command)
    except ValueError as error:
        raise InputError(f"The command in {path} cannot be read: {error}.") from None
    if words[:2] != ["tris", "bench"]:
        raise InputError(f"The command in {path} must begin with `tris bench`.")
    for flag in (word for word in words if word.partition("=")[0] in _OWN_FLAGS):
        raise InputError(f"The command in {path} cannot have {flag}. Leave it out.")
    return words[1:]


def result_files(folder: Path) -> list[Path]:
    return sorted([*folder.glob(RESULTS_FILE), *folder.glob("results.*.json")])


def as_submissions(
    folder: Path, description: Description, suite: list[Results]
) -> list[Submission]:
    """Return the checked results of each task, with the name of its file."""
    names = [f"results.{each.plan.setup.env.replace('/', '.')}.json" for each in suite]
    return [
        check_submission(Submission(folder.resolve(), description, results, name))
        for results, name in zip(suite, names if len(suite) > 1 else [RESULTS_FILE], strict=True)
    ]


def read_submissions(folder: Path) -> list[Submission]:
    description = read_description(folder)
    if not (files := result_files(folder)):
        raise InputError(f"{folder} has no {RESULTS_FILE}. Run: tris leaderboard run {folder}")
    return as_submissions(folder, description, [load_results(each) for each in files])


def read_all(root: Path) -> dict[str, Submission]:
    """Return the entries and studies under `root` by name, or by name/id if they hold several."""
    if not (root / BOARDS).is_dir():
        raise InputError(f"There is no {root / BOARDS}. Run this in a clone, or give --root.")
    found: dict[str, Submission] = {}
    for folder in (each for kind in (BOARDS, STUDIES) for each in sorted((root / kind).glob("*/"))):
        if any(each.name == folder.name for each in found.values()):
            raise InputError(f"An entry and a study are both named {folder.name}. Rename one.")
        for submission in (suite := read_submissions(folder)):
            _check_current(submission, len(suite))
            found[folder.name + f"/{submission.results.plan.setup.env}" * (len(suite) > 1)] = (
                submission
            )
    return found


def check_submission(submission: Submission) -> Submission:
    folder, results = submission.folder, submission.results
    if results.failures:
        raise InputError(f"In {folder}, {results.failures[0].describe()} Fix the policy.")
    if submission.is_on_board and (departure := _departure(results)):
        raise InputError(
            f"{folder} differs from the protocol in its {departure}. Give only --env, --policy, "
            f"--plugin and --jobs, or move the entry to {STUDIES}/."
        )
    for row in results.tables[0].rows:
        if not (row.score.low or 0.0) <= (row.score.value or 0.0) <= (row.score.high or math.inf):
            raise InputError(f"In {folder}, a score lies outside its interval. Run it again.")
        source, name = submission.source_of(row.policy).source, row.policy.partition("[")[0].lower()
        if submission.is_on_board and name != source and name in (*POLICIES, *shipped_names()):
            raise InputError(f"In {folder}, {name} is a built-in policy. Choose another label.")
    return submission


def _departure(results: Results) -> str | None:
    plan = results.plan
    if plan.setup.env not in TASKS or TASKS.plugin(plan.setup.env):
        return "task"
    return plan.departure() or ("sweeps" if plan.sweeps else None)


def _check_current(submission: Submission, n_tasks: int) -> None:
    """Notice results that are older than their command or their policy. No code is run."""
    cure = f"Run: tris leaderboard run {submission.folder} --overwrite"
    words = bench_words(submission.description, submission.folder / ENTRY_FILE)
    if words != submission.results.command or n_tasks < _count_tasks(words):
        raise InputError(f"The results of {submission.name} come from another command. {cure}")
    for name, path, digests in _played_files(submission):
        if not path.exists() and not _may_be_absent(path, submission):
            raise InputError(
                f"{name} is missing from {submission.name}. Restore it, or make new results. {cure}"
            )
        if path.exists() and present_digest(str(path)) not in digests:
            raise InputError(f"{name} has changed since {submission.name} was run. {cure}")


def _count_tasks(words: list[str]) -> int:
    parts = [part for word in words for part in word.split("=", word.startswith("--env="))]
    return len({TASKS.key(value) for flag, value in pairwise(parts) if flag == "--env"})


def _played_files(submission: Submission) -> Iterator[tuple[str, Path, list[str]]]:
    """Yield the name, the path and the accepted digests of each file behind the results."""
    results, folder = submission.results, submission.folder
    played = {row.policy for row in results.tables[0].rows}
    for entry in results.plan.policies:
        if entry.label in played and entry.kind != "baseline":
            path = _policy_file(entry, submission)
            is_module = entry.kind == "function" and ".py:" not in entry.source
            if path.exists() or not is_module:  # A module may be an installed one.
                yield entry.source, path, results.fingerprints.get(entry.source, "").split("+")
    if channels := results.plan.setup.channels:
        yield channels.path, folder / channels.path, [results.plan.channels_digest]
    for name, digest in results.inputs.items():
        yield name, folder / name, [digest]


def _may_be_absent(path: Path, submission: Submission) -> bool:
    """A study need not commit its channel file, nor an agent that its description says to train."""
    plan, folder = submission.results.plan, submission.folder
    absent = [plan.setup.channels.path] if plan.setup.channels else []
    if submission.description.training_command:
        absent += [each.source for each in plan.policies if each.kind in ("agent", "model")]
    return not submission.is_on_board and any(path.is_relative_to(folder / each) for each in absent)


def entry_inputs(folder: Path, results: Results) -> dict[str, str]:
    """Return the digests that `build` will check: of the files in the clone that the policies read.

    Files outside the clone differ between machines. The benchmark watches only users' code, so an
    agent's card, a model's statistics and the files that options name are added here.
    """
    folder, named = folder.resolve(), list[Path]()
    for entry in results.plan.policies:
        named += [folder / each for each in entry.options.values() if isinstance(each, str)]
        if entry.kind == "agent" and not is_ours(entry):
            named.append(folder / entry.source / CARD_FILE)
        if entry.kind == "model" and (statistics := find_statistics(folder / entry.source)):
            named.append(statistics)
    inputs = {
        path.relative_to(folder).as_posix(): present_digest(str(path))
        for path in named
        if path.is_relative_to(folder)
    }
    clone = (folder / "../../..").resolve()
    return {
        name: digest
        for name, digest in sorted((inputs | results.inputs).items())
        if digest and (folder / name).resolve().is_relative_to(clone)
    }


def _policy_file(entry: Entry, submission: Submission) -> Path:
    """Return where the weights or the code would be."""
    if entry.source in shipped_names():
        return find_agent(entry.source, submission.results.plan.setup.scenario)[0] / WEIGHTS_FILE
    if entry.kind == "function":
        return submission.folder / f"{entry.source.rpartition(':')[0].removesuffix('.py')}.py"
    return submission.folder / entry.source / (WEIGHTS_FILE if entry.kind == "agent" else "")
