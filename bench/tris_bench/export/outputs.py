"""Single output files: checked before the work starts, and written whole."""

import json
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from tris_bench.policies.entries import Entry
from tris_bench.policies.plugins import plugins_of
from tris_bench.setups import Setup
from tris_gym import InputError
from tris_gym.io import atomic_write, check_format_version
from tris_gym.io.reading import existing_file, reading
from tris_gym.io.writing import claim
from tris_gym.model.ranges import draw_settings

ARRAYS_FORMAT_VERSION = 1
command_claims = ExitStack()  # `tris` releases them when its command ends.


def check_output(path: Path, suffixes: Collection[str], overwrite: bool) -> None:
    """Claim the file `path` for the rest of the command, or refuse it."""
    path = path.expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}. Give a name that ends in {' or '.join(suffixes)}.")
    command_claims.enter_context(claim(path.parent, path.name))
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another --out, or pass --overwrite.")


def save_arrays(path: Path, setup: Setup, arrays: Mapping[str, Any]) -> None:
    """Write .npz or .mat. The file states its layout, so `load_channels` reads it back."""
    contents: dict[str, Any] = {
        "format_version": ARRAYS_FORMAT_VERSION,
        "scenario": json.dumps(setup.scenario.stored()),
        "convention": "hermitian",
        "channels_axes": "block,unit,user",
        "targets_axes": "block,unit,target",
        "clutter_axes": "block,unit,clutter",
        **arrays,
    }
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **contents)
        else:
            variables = {k.replace("-", "_"): _as_cells(v) for k, v in contents.items()}
            scipy.io.savemat(file, variables, oned_as="column")


def drawn_name(setting: str) -> str:
    return f"drawn_{setting}".replace(".", "_")


def drawn_arrays(setup: Setup, seeds: Iterable[int]) -> dict[str, np.ndarray]:
    """Return `drawn_NAME` for each setting that varies: its value in the episodes' blocks."""
    scenario = setup.scenario
    draws = [draw_settings(scenario.ranges, np.random.default_rng(seed)) for seed in seeds]
    return {
        drawn_name(name): np.repeat([each[name] for each in draws], scenario.episode_blocks)
        for name in scenario.ranges
    }


def with_measures(arrays: dict[str, Any], blocks: list[dict[str, Any]]) -> dict[str, Any]:
    """Return `arrays` with each measure of the `blocks`. A name that is taken gets a prefix."""
    taken = {*arrays, "scenario", "convention", "method", "plugins", "warnings"}
    return arrays | {
        "measure_" * (name in taken) + name: np.array([each[name] for each in blocks])
        for name in blocks[0]
    }


def stored_plugins(setup: Setup, entry: Entry, **keywords: Any) -> str:
    """Return the plug-ins behind an output, as JSON."""
    return json.dumps(plugins_of([setup], [entry], **keywords))


def stored_settings(path: Path) -> dict[str, Any] | None:
    """Return the scenario in a file that `save_arrays` wrote, or None for any other file."""
    scenario = stored_arrays(path, []).get("scenario")
    with reading(path):
        return None if scenario is None else json.loads(scenario.item())


def unused_draws(setup: Setup, used: Collection[str] = ()) -> list[str]:
    """Return a warning if the channel file stores draws other than those that are `used`."""
    stored = setup.channels and stored_settings(Path(setup.channels.path))
    if not (names := [name for name in (stored or {}).get("vary") or () if name not in used]):
        return []
    return [
        f"The values of {', '.join(names)} that are stored in the file are not used. Only tris "
        "solve uses them, and only if vary has the same ranges as in the file."
    ]


def stored_arrays(path: Path, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Return the scenario and those of `names` that `save_arrays` wrote. Other files give none."""
    wanted, found = ["scenario", "format_version", *names], {}
    if path.suffix.lower() == ".npz":
        with reading(path), existing_file(path).open("rb") as file, np.load(file) as arrays:
            is_ours = {*wanted[:2]} <= set(arrays)
            found = {name: arrays[name] for name in wanted if is_ours and name in arrays}
    elif path.suffix.lower() == ".mat":
        with suppress(Exception):  # SciPy reads all that it wrote, so this file is not ours.
            found = scipy.io.loadmat(existing_file(path), variable_names=wanted)
    if not {*wanted[:2]} <= found.keys() or found["scenario"].dtype.kind != "U":
        return {}
    check_format_version(found["format_version"].item(), ARRAYS_FORMAT_VERSION, path)
    return found


def _as_cells(values: Any) -> Any:
    """Return texts as a MATLAB cell array, since a matrix of characters would pad them."""
    is_text = isinstance(values, np.ndarray) and values.dtype.kind == "U"
    return values.astype(object) if is_text else values
