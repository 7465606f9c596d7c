"""tris solve"""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Option

from tris_baselines import METHODS
from tris_baselines.solve import find_method
from tris_bench._support.workers import check_workers
from tris_bench.cli.console import Jobs, Overwrite, note, progress_bar
from tris_bench.cli.setup_flags import SetupFlags
from tris_bench.export.outputs import check_output, drawn_name, save_arrays, stored_plugins
from tris_bench.export.solving import solve_blocks, unapplied_settings
from tris_bench.planning.feasibility import cannot_be_met
from tris_bench.policies.entries import parse_entry
from tris_bench.policies.remarks import hardware_remarks
from tris_gym import InputError
from tris_gym.channels.unused import unread_settings


def solve(
    flags: SetupFlags,
    out: Annotated[Path, Option(metavar="FILE", help="Output file, .npz or .mat.")] = Path(
        "solutions.npz"
    ),
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help=f"The solver: {', '.join(METHODS)}. Put options in brackets, as in "
            "global[gap=1e-4].",
        ),
    ] = "oracle",
    blocks: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            help="Number of blocks to solve. By default, the whole file, or one simulated episode.",
        ),
    ] = None,
    jobs: Jobs = -1,
    overwrite: Overwrite = False,
) -> None:
    """Solve every block of a channel file, and write beamformers, values, bounds and statuses.

    Without --channels, the command solves simulated blocks. The output file can itself be used as a
    channel file.

    \b
    Example:
      tris solve --blocks 20 --out first.npz
      tris solve --channels first.npz --variable channels --target-variable targets --out x.mat
    """
    METHODS.find(method.partition("[")[0])
    entry = parse_entry(method)
    find_method(entry.source, entry.options)
    check_workers(jobs)
    check_output(out, (".npz", ".mat"), overwrite)
    setup = flags.to_setup(reads_draws=True)
    find_method(entry.source, entry.options, setup.scenario)
    recording = setup.recording
    available = setup.scenario.episode_blocks if recording is None else len(recording.channels)
    if recording is not None and (blocks or 0) > available:
        raise InputError(
            f"--blocks is {blocks}, but the file has only {available}. Give a smaller number, or "
            "leave out --blocks."
        )
    unapplied = unapplied_settings(setup) + hardware_remarks(entry, setup.scenario)
    for warning in unapplied:
        note(f"Warning: {warning}")
    with progress_bar("Blocks") as on_progress:
        arrays = solve_blocks(setup, entry, blocks or available, jobs, on_progress)
    facts = {"method": entry.label, "plugins": stored_plugins(setup, entry)}
    facts["warnings"] = json.dumps([*setup.ignored().values(), *unapplied])
    save_arrays(out, setup, arrays | facts)
    unread = unread_settings(setup.scenario, recording)
    for name in setup.scenario.ranges:
        lowest, highest = arrays[drawn_name(name)].min(), arrays[drawn_name(name)].max()
        span = f"between {lowest:.4g} and {highest:.4g}" if lowest < highest else f"{lowest:.4g}"
        if name not in unread:
            note(f"In these blocks, {name} is {span}.")
    if not arrays["counted"].any():
        note(f"Warning: {cannot_be_met(setup.scenario, len(arrays['counted']))}")
    counts = Counter(arrays["statuses"].tolist())
    note(", ".join(f"{count} {status}" for status, count in counts.most_common()) + ".")
    criterion, counted = setup.scenario.criterion, arrays["counted"]
    which = "are not proved infeasible. An infeasible answer counts as zero"
    if criterion.sign < 0:
        counted, which = arrays["feasible"], "have a feasible answer"
    if counted.any():
        mean = f"{arrays['values'][counted].mean():.6g} {criterion.value_unit}".strip()
        note(f"Mean value: {mean}, over the {counted.sum()} blocks that {which}.")
    note(f"Wrote {out}.")
