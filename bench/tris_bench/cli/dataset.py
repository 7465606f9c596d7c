"""tris dataset"""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated

from typer import Option

from tris_bench.cli.console import POLICY_HELP, Overwrite, Reward, note, progress_bar
from tris_bench.cli.setup_flags import SetupFlags
from tris_bench.export.datasets import Episode, record, write_arrays, write_minari
from tris_bench.export.outputs import check_output
from tris_bench.planning.feasibility import check_feasible
from tris_bench.policies.entries import parse_entry
from tris_bench.policies.remarks import hardware_remarks
from tris_gym import InputError
from tris_gym.model.rewards import REWARDS
from tris_gym.tasks import task_keywords
from tris_gym.utils.errors import counted


def dataset(
    flags: SetupFlags,
    policy: Annotated[str, Option(metavar="NAME", help=POLICY_HELP)] = "oracle",
    episodes: Annotated[int, Option(metavar="N", min=1, help="Number of episodes to record.")] = 10,
    seed: Annotated[int, Option(metavar="N", min=0, help="Seed that selects the episodes.")] = 0,
    out: Annotated[
        Path | None,
        Option(
            metavar="PATH",
            help="A .npz or .mat file for arrays, or a folder for a Minari dataset. By default, "
            "Minari's own folder.",
        ),
    ] = None,
    dataset_id: Annotated[
        str | None,
        Option("--id", metavar="ID", help="Id of the Minari dataset. By default, tris/POLICY-v0."),
    ] = None,
    reward: Reward = None,
    overwrite: Overwrite = False,
) -> None:
    """Record a policy as a Minari dataset, or as arrays for supervised learning.

    \b
    Example:
      tris dataset --policy oracle --episodes 2 --out oracle.npz
      tris dataset --policy zf --episodes 2 --id tris/zf-v0 --out datasets
    """
    as_arrays = out is not None and bool(out.suffix) and not out.is_dir()
    if out and as_arrays:
        check_output(out, (".npz", ".mat"), overwrite)
        if dataset_id:
            raise InputError(
                "--id applies only to a Minari dataset, but --out is a file. Leave out --id, or "
                "give a folder as --out."
            )
    entry, setup = parse_entry(policy), flags.to_setup()
    reward = REWARDS.key(reward or task_keywords(setup.env).get("reward", "default"))
    check_feasible(setup)
    for line in hardware_remarks(entry, setup.scenario):
        note(f"Warning: {line}")
    with progress_bar("Episodes") as on_progress:
        played = _counted(record(entry, setup, episodes, seed, reward), episodes, on_progress)
        if out and as_arrays:
            write_arrays(out, entry, setup, reward, played)
        else:
            name = re.sub(r"[^A-Za-z0-9_]+", "-", entry.label).strip("-") or "policy"
            out = write_minari(
                out, dataset_id or f"tris/{name}-v0", entry, setup, reward, played, overwrite
            )
    note(f"Wrote {counted(episodes, 'episode')} to {out}.")


def _counted(
    episodes: Iterable[Episode], total: int, on_progress: Callable[[int, int], None]
) -> Iterator[Episode]:
    for done, episode in enumerate(episodes, start=1):
        on_progress(done, total)
        yield episode
