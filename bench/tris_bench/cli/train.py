"""tris train"""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import tris_agents
from tris_agents.learners import LEARNERS
from tris_agents.storage.card import AgentCard
from tris_bench.cli.console import Reward, note, progress_bar
from tris_bench.cli.setup_flags import SetupFlags
from tris_bench.planning.feasibility import check_feasible
from tris_bench.policies.options import parse_options
from tris_gym import Recording
from tris_gym.utils.extras import require_extra


def train(
    flags: SetupFlags,
    algo: Annotated[
        str, Option(metavar="NAME", help=f"The algorithm: {', '.join(LEARNERS)}.")
    ] = "ppo",
    action: Annotated[
        str | None,
        Option(
            metavar="MODE",
            help="The action mode, such as aim or beamformers. The default suits the task.",
        ),
    ] = None,
    observation: Annotated[
        str | None,
        Option(
            metavar="MODE",
            help="The observation mode: features, pairs or channels. The default suits the action.",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        Option(metavar="N", help="The number of training steps. The default depends on --algo."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The training seed.")] = 0,
    recipe: Annotated[
        list[str] | None,
        Option(
            metavar="FIELD=VALUE",
            help="Change a hyperparameter (a field of the recipe). Repeat the option for several.",
        ),
    ] = None,
    validation_blocks: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The number of blocks on which checkpoints are compared. The default is 500 for "
            "unfolded, and otherwise 2000.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR", help="The folder for the agent. The default is a new folder under runs/."
        ),
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Continue from the checkpoint in --out.")
    ] = False,
    reward: Reward = None,
) -> None:
    """Train an agent, and keep its best checkpoint with a learning curve.

    \b
    Example:
      tris train --algo ppo --steps 20000 --validation-blocks 200 --out runs/first
    """
    require_extra("agents", "tris train")
    setup = flags.to_setup()
    check_feasible(setup)
    changes = parse_options(",".join(recipe or [])) | ({} if steps is None else {"steps": steps})
    modes = {"action": action, "observation": observation, "reward": reward}
    out = out or Path("runs", "-".join(filter(None, [algo, action, setup.env, f"seed{seed}"])))
    from threadpoolctl import threadpool_limits

    run = tris_agents.train
    # The networks are too small to gain from threads, and one thread repeats exactly.
    with progress_bar("Steps") as on_progress, threadpool_limits(1):

        def report(point: Any, total: int) -> None:
            on_progress(min(point.steps, total), total)
            note(
                f"{point.steps:>9} steps, {point.seconds:4.0f} s: validation score "
                f"{100 * point.score:.2f} %, feasible {100 * point.feasible:.2f} %"
            )

        try:
            card = run(
                algo,
                setup.env,
                out,
                seed=seed,
                resume=resume,
                recipe=changes,
                validation_blocks=validation_blocks,
                channel_flags=flags.channel_words(),
                on_checkpoint=report,
                scenario=setup.scenario,
                channels=setup.on_split("all").recording,
                split=setup.channels and setup.channels.split,
                **{name: mode for name, mode in modes.items() if mode},
            )
        except KeyboardInterrupt:
            note("Stopped. Repeat the command with --resume to continue from the last checkpoint.")
            raise
    note(_summary(card, setup.recording))
    if not card.validation_score:
        note(
            "Warning: the agent earned no reward in any validation block, so this run has failed. "
            "Train for more steps, relax the limits, or try another --algo."
        )
    held_out = ["--split", "test"] * (card.split == "train")
    note(f"Next: tris bench {shlex.join([*flags.words(), *held_out, '--policy', str(out)])}")


def _summary(card: AgentCard, recording: Recording | None) -> str:
    kept = f"Kept the agent of step {card.steps_done}: {100 * (card.validation_score or 0):.2f} %"
    if recording is None:
        return f"{kept} on validation seeds."
    if card.split == "all":
        return f"{kept}. Warning: it was trained on every block, so this file has no test blocks."
    train, validation, test = ("{} to {}".format(*each) for each in card.blocks.values())
    unit = "blocks" if recording.instants is None else "instants"
    return f"{kept} on {unit} {validation}. It was trained on {train}, and {test} are held out."
