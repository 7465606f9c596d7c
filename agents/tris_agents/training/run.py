"""One training run: learn, validate, keep the best agent, checkpoint, and resume."""

import os
import shlex
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stable_baselines3.common.utils import set_random_seed

from tris_agents.learners import find_learner
from tris_agents.learners.base import BaseRecipe, Learner, Modes
from tris_agents.storage.card import AgentCard, read_card, save_agent
from tris_agents.storage.seen import save_seen
from tris_agents.training.checkpoints import (
    CHECKPOINT_FILE,
    check_same_run,
    identity_of,
    read_checkpoint,
    save_checkpoint,
)
from tris_agents.training.curve import Board, Point, draw, write_table
from tris_agents.training.divergence import check_bounded, explaining_divergence
from tris_agents.training.recipes import make_recipe
from tris_agents.training.validation import Validation
from tris_gym import InputError, Recording, Scenario
from tris_gym.actions import depends_on_power, full_power_warning
from tris_gym.channels.splits import FEWEST_BLOCKS, split_blocks, split_name
from tris_gym.io.writing import claim, prepare_folder
from tris_gym.model.rewards import REWARDS
from tris_gym.plugins.records import plugins_used
from tris_gym.simulation import Simulation
from tris_gym.tasks import TASKS, task_departures, task_id, task_keywords, task_settings
from tris_gym.utils.errors import InputWarning


def train(
    algo: str,
    env_id: str,
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    resume: bool = False,
    recipe: dict[str, Any] | None = None,
    validation_blocks: int | None = None,
    channel_flags: Sequence[str] = (),
    on_checkpoint: Callable[[Point, int], None] | None = None,
    **env_options: Any,
) -> AgentCard:
    """Train an agent, and keep the best one in `out`.

    Args:
        algo: "unfolded", "ppo", "sac", "td3", "neural", "reinforce", "td" or "recurrent".
        resume: continue from the checkpoint in `out`, if there is one.
        recipe: changes to the algorithm's recipe, such as {"steps": 100_000}.
        validation_blocks: the number of blocks on which checkpoints are compared. The default is
            500 for "unfolded", and otherwise 2000.
        channel_flags: the command-line flags that load `channels`, for the stored command.
        on_checkpoint: called after each checkpoint, with its curve point and the total steps.
        **env_options: as for `gym.make`. The action is "aim", unless the network needs another,
            "aim-power" if the problem depends on the power, or "probing" with feedback.
            A registered `reward` takes the place of the recipe's own.
            On `channels`, `split` is "train" by default: the agent learns on the train blocks,
            checkpoints are compared on the validation blocks, and the test blocks are held out.
            With "all", nothing is held out.
    """
    learner, env_id, folder = find_learner(algo), task_id(env_id), Path(out).expanduser()
    if validation_blocks is None:
        validation_blocks = learner.validation_blocks
    given = {name: each for name, each in env_options.items() if each is not None}
    env_options = _task_options(env_id, learner, recipe or {}) | given
    _drop_unused(env_options)
    reward = _training_reward(env_options.get("reward"), learner)
    split = env_options.pop("split", None)
    env_options.setdefault("task", task_settings(env_id))
    simulation = Simulation(1, **env_options)
    is_usual = "action" not in given | task_keywords(env_id) and simulation.action_name == "aim"
    if is_usual and (action := _compact_action(simulation.scenario)) != "aim":
        env_options["action"] = action
        simulation = Simulation(1, **env_options)
    modes = simulation.action_name, simulation.observation_name
    if not 0 <= seed < 2**32 or validation_blocks < 1:
        raise InputError("seed must be from 0 to 2^32 - 1, and validation_blocks at least 1.")
    checkpoint, recording = read_checkpoint(folder) if resume else None, simulation.recording
    changes = _kept_recipe(checkpoint, learner) | (recipe or {})
    plan = make_recipe(learner.name, simulation.scenario, modes[0], changes, modes[1])
    _check_modes(learner, plan, modes)
    if line := full_power_warning(modes[0], simulation.scenario):
        warnings.warn(line, InputWarning, stacklevel=2)
    split = _training_split(split, recording, checkpoint)
    card = AgentCard(
        algo=learner.name,
        env=env_id,
        scenario=simulation.scenario.stored(),
        action=simulation.action_name,
        observation=simulation.observation_name,
        recipe=plan.model_dump(mode="json"),
        seed=seed,
        command="",
        reward=reward,
        channels_digest=recording.digest() if recording else "",
        split=split,
        blocks=_parts(recording.n_instants, split) if recording else {},
    )
    card.plugins = plugins_used(
        environment=[env_id],
        channel_source=[simulation.scenario.channel_source],
        hardware=[simulation.scenario.hardware],
        measure=sorted(simulation.scenario.measures_used),
        action=[card.action],
        observation=[card.observation],
        reward=[reward],
    )
    card.command = _command(card, ["--validation-blocks", str(validation_blocks), *channel_flags])
    with claim(folder):
        # Another run may have ended here since the checkpoint was read.
        checkpoint = _starting_point(folder, resume, identity_of(card, validation_blocks))
        _run(folder, card, plan, recording, checkpoint, validation_blocks, on_checkpoint)
        return read_card(folder)


def _starting_point(folder: Path, resume: bool, identity: dict[str, Any]) -> dict[str, Any] | None:
    """Return the checkpoint to continue from, or None for a new run. Refuse another's folder."""
    if resume and (checkpoint := read_checkpoint(folder)):
        check_same_run(folder, checkpoint["identity"], identity)
        return checkpoint if checkpoint["curve"] else None
    if (folder / CHECKPOINT_FILE).exists():
        prepare_folder(folder, "Pass --resume to continue its run, or choose another --out.")
    prepare_folder(folder, "It has no checkpoint to resume from. Choose another --out.")
    return None


def _kept_recipe(checkpoint: dict[str, Any] | None, learner: Learner) -> dict[str, Any]:
    """Return the recipe with which the run began, because the defaults may have changed since."""
    then = checkpoint["identity"] if checkpoint else {}
    if then.get("algo") != learner.name:
        return {}
    return {
        name: then[name] for name in then.keys() & learner.recipe.model_fields.keys() - {"steps"}
    }


def _task_options(env_id: str, learner: Learner, changes: dict[str, Any]) -> dict[str, Any]:
    """Return the id's keywords, with the modes in which `learner` learns best unless it is told."""
    own = task_keywords(env_id)
    if learner.modes:  # It has modes of its own, as a solver does.
        return own | dict(zip(("action", "observation"), learner.modes, strict=True))
    if not TASKS.plugin(env_id):  # Our ids name an observation only for their baselines' sake.
        own.pop("observation", None)
    needed = learner.needed_modes(changes)
    return {"action": needed[1][0] if needed else "aim"} | own


def _compact_action(scenario: Scenario) -> str:
    if depends_on_power(scenario):
        return "aim-power"
    return "probing" if scenario.has_feedback and scenario.n_targets else "aim"


def _check_modes(learner: Learner, recipe: BaseRecipe, modes: Modes) -> None:
    name, (action, observation) = learner.needed_modes(dict(recipe)) or ("", modes)
    if modes != (action, observation):
        raise InputError(
            f"{name} maps {observation} to {action}. Leave out action and observation."
        )


def _drop_unused(env_options: dict[str, Any]) -> None:
    """Take out the keywords of `gym.make` that no recipe acts on, and refuse those that are set."""
    env_options.pop("disable_env_checker", None)  # Training never runs the checker.
    cures = {"render_mode": "Use tris render", "max_episode_steps": "Set episode_blocks"}
    cures["steps"] = 'Give it in the recipe, as in recipe={"steps": 100_000}'
    for name, cure in cures.items():
        if env_options.pop(name, None) is not None:
            raise InputError(f"train() does not use {name}. {cure}.")


def _training_reward(reward: Any, learner: Learner) -> str:
    """Return the name of the reward to train on. The default is the recipe's own shaping of it."""
    name = REWARDS.key(reward or "default")
    if isinstance(reward, str):
        REWARDS.find(reward)
    if name != "default" and not REWARDS.plugin(name):
        raise InputError(
            f"The recipes shape their own reward, so they cannot train on {reward!r}. Use the "
            "default reward, or one from register_reward, or TRISVecEnv(..., reward=...)."
        )
    if name != "default" and not learner.takes_reward:
        raise InputError(
            f"{learner.name} learns from the objective, and not from the reward {name}. Use ppo."
        )
    return name


def _training_split(
    wanted: str | None, recording: Recording | None, checkpoint: dict[str, Any] | None
) -> str:
    if wanted is None:
        can_split = recording is not None and recording.n_instants >= FEWEST_BLOCKS
        earlier = checkpoint["identity"]["split"] if checkpoint else "train"
        return earlier if can_split else "all"
    if (split := split_name(wanted)) not in ("train", "all"):
        raise InputError(f"The {split} blocks are held out from training. Use split train or all.")
    if split == "train" and recording is None:
        raise InputError("split=train selects blocks of a channel file. Also give channels.")
    return split


def _parts(n_instants: int, split: str) -> dict[str, tuple[int, int]]:
    names = ["train", "validation", "test"] if split == "train" else ["all"]
    parts = {name: split_blocks(n_instants, name) for name in names}
    return {name: (blocks[0], blocks[-1]) for name, blocks in parts.items()}


def _command(card: AgentCard, flags: list[str]) -> str:
    """Return the command that repeats this run. It spells out the recipe, as defaults may move."""
    words = ["tris", "train", "--algo", card.algo, "--env", card.env, "--seed", str(card.seed)]
    words += ["--action", card.action, "--observation", card.observation, *flags]
    words += ["--reward", card.reward] * (
        card.reward != task_keywords(card.env).get("reward", "default")
    )
    for plugin in dict.fromkeys(each["plugin"] for each in card.plugins):
        words += ["--plugin", plugin]
    words += ["--split", card.split] if card.channels_digest else []
    for name, value in task_departures(card.env, card.scenario).items():
        words += ["--set", f"{name}={_typed(value)}"]
    for name, value in card.recipe.items():
        words += ["--recipe", f"{name}={value}".replace(" ", "")]
    return shlex.join(words)


def _typed(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={each}" for name, each in value.items()).replace(" ", "")
    return str(value)


def _run(
    folder: Path,
    card: AgentCard,
    recipe: BaseRecipe,
    channels: Recording | None,
    checkpoint: dict[str, Any] | None,
    validation_blocks: int,
    on_checkpoint: Callable[[Point, int], None] | None,
) -> None:
    curve = [Point(*point) for point in checkpoint["curve"]] if checkpoint else []
    steps, seconds = curve[-1][:2] if curve else (0, 0.0)
    if len(curve) > 1 and recipe.steps <= curve[-2].steps:
        line = f"{folder} has already trained for {steps} steps. To continue, ask for more steps."
        warnings.warn(line, InputWarning, stacklevel=3)
    started, card.steps_done = time.perf_counter() - seconds, steps
    validation, scenario = Validation(card, channels, validation_blocks), Scenario(**card.scenario)
    set_random_seed((card.seed + steps) % 2**32)
    learner = find_learner(card.algo)
    trainer = learner.trainer(card, recipe, channels, validation.optimum)
    if checkpoint:
        trainer.restore(checkpoint["learner"])
        untrained = [Point(*point) for point in checkpoint.get("untrained", [])]
    else:  # The untrained agent begins the learning curve, but it is no checkpoint.
        agent = learner.agent(card, trainer.weights(), scenario)
        untrained = [Point(0, 0.0, *validation.score(agent))]
    board, identity = Board(folder), identity_of(card, validation_blocks)
    try:
        while steps < recipe.steps:
            wanted = min(recipe.checkpoint_steps, recipe.steps - steps)
            with explaining_divergence(folder, curve, recipe):
                steps += trainer.learn(wanted, steps / recipe.steps)
                weights = check_bounded(trainer.weights())
                score, feasible = validation.score(learner.agent(card, weights, scenario))
            point = Point(steps, time.perf_counter() - started, score, feasible)
            if not curve:
                # If a write below fails, this lets --resume recognise the folder and start again.
                save_checkpoint(folder, identity, [], None, [])
                if channels:
                    save_seen(folder, card, channels)
            # The score says nothing of a user's own reward, so there the latest agent is kept.
            if card.reward != "default" or all(score >= earlier.score for earlier in curve):
                card.steps_done, card.training_seconds, card.validation_score = point[:3]
                save_agent(folder, card, weights)
            curve.append(point)
            save_checkpoint(folder, identity, curve, trainer, untrained)
            write_table(folder, untrained + curve)
            board.add(point)
            if on_checkpoint:
                on_checkpoint(point, recipe.steps)
    finally:
        board.close()
        if curve:
            draw(folder, untrained + curve, f"{card.algo} on {card.env}", scenario.has_traffic)
