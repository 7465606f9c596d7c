"""tris render"""

from pathlib import Path
from typing import Annotated

from typer import Option

from tris_bench.cli.console import POLICY_HELP, Overwrite, note, progress_bar
from tris_bench.cli.setup_flags import SetupFlags
from tris_bench.export.outputs import check_output
from tris_bench.policies.entries import parse_entry


def render(
    flags: SetupFlags,
    policy: Annotated[str, Option(metavar="NAME", help=POLICY_HELP)] = "oracle",
    out: Annotated[
        Path,
        Option(metavar="FILE", help="A .gif of the episode, or a .png or .pdf of its last block."),
    ] = Path("episode.gif"),
    seed: Annotated[int, Option(metavar="N", min=0, help="The episode's seed.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Draw one episode of a policy, as an animation or as a picture of its last block.

    \b
    Example:
      tris render --policy oracle --set episode_blocks=10 --out first.gif
    """
    check_output(out, (".gif", ".png", ".pdf"), overwrite)
    entry, setup = parse_entry(policy), flags.to_setup()
    from tris_bench.export.animation import write_animation

    with progress_bar("Blocks") as on_progress:
        write_animation(out, entry, setup, seed, on_progress)
    note(f"Wrote {out}.")
