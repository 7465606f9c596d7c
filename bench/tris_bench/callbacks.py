"""`evaluate` as a callback for Stable-Baselines3."""

import os
from pathlib import Path
from typing import Any

from gymnasium import ActionWrapper, ObservationWrapper
from stable_baselines3.common.callbacks import BaseCallback

from tris_baselines.policies.base import simulation_of
from tris_bench.evaluation import Evaluation, evaluate
from tris_gym import InputError
from tris_gym.io import atomic_write
from tris_gym.simulation import Simulation
from tris_gym.utils.errors import check_number


class ScoreCallback(BaseCallback):
    """Scores the model when training starts, every `every` steps, and when training ends.

    The callback logs eval/score, eval/feasible and eval/cost. It applies the statistics of
    `VecNormalize`, and raises an error for other wrappers that change observations or actions.

    Args:
        env: the id of the task. By default, the training environment gives the settings, the
            action, the observation and the channels. A model that trains on the train split of a
            channel file is scored on the validation split.
        every: the minimum number of steps between two evaluations, summed over all copies of the
            environment.
        best_path: a .zip file in which the model with the highest score is saved. The statistics of
            `VecNormalize` are saved beside it, where `tris bench` finds them.
        **options: as for `evaluate`, such as `episodes`.

    Attributes:
        history: a list of (training steps, `Evaluation`) for the evaluations so far.
    """

    def __init__(
        self,
        env: str | None = None,
        *,
        every: int = 50_000,
        best_path: str | os.PathLike[str] | None = None,
        verbose: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(verbose)
        self._env, self._every, self._options = env, check_number("every", every, 1, 1e18), options
        self._best_path = None if best_path is None else Path(best_path).expanduser()
        if self._best_path and self._best_path.suffix != ".zip":
            raise InputError(f"best_path is {best_path}. Give a file name that ends in .zip.")
        self.history: list[tuple[int, Evaluation]] = []

    def _on_training_start(self) -> None:
        simulation = _unwrapped(self.training_env)
        own: dict[str, Any] = {"action": simulation.action_name}
        own["observation"] = simulation.observation_name
        self._keywords = own | ({} if self._env else _task_of(simulation)) | self._options
        self._evaluate()

    def _on_rollout_start(self) -> None:
        """Here the model has learnt from all the steps so far."""
        if self.num_timesteps >= self.history[-1][0] + self._every:
            self._evaluate()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._evaluate()

    def _evaluate(self) -> None:
        result = evaluate(self.model, self._env or "TRIS-ISAC-v0", **self._keywords)
        score = result.score.value or 0.0
        if self._best_path and all(score > (each.score.value or 0.0) for _, each in self.history):
            self._save(self._best_path)
        self.history.append((self.model.num_timesteps, result))
        for name in ("score", "feasible", "cost"):
            self.logger.record(f"eval/{name}", getattr(result, name).value)
        self.logger.dump(self.model.num_timesteps)
        if self.verbose:
            print(f"After {self.model.num_timesteps} steps, the score is {100 * score:.2f} %.")

    def _save(self, path: Path) -> None:
        with atomic_write(path) as temporary:
            self.model.save(temporary)
        if statistics := self.model.get_vec_normalize_env():
            with atomic_write(path.with_name(f"{path.stem}_vecnormalize.pkl")) as temporary:
                statistics.save(str(temporary))


def _unwrapped(envs: Any) -> Simulation:
    """Return the engine under `envs`, unless wrappers would make the model's score wrong."""
    try:
        simulation = simulation_of(envs)
    except AttributeError:
        raise InputError("ScoreCallback needs a tris-gym environment to train on.") from None
    spaces = simulation.observation_space, simulation.action_space
    is_wrapped = any(any(envs.env_is_wrapped(kind)) for kind in (ObservationWrapper, ActionWrapper))
    if is_wrapped or (envs.observation_space, envs.action_space) != spaces:
        raise InputError(
            "A wrapper changes the observations or the actions, and ScoreCallback can apply only "
            "VecNormalize. Call evaluate with a function that makes the same changes."
        )
    return simulation


def _task_of(simulation: Simulation) -> dict[str, Any]:
    """Return the keywords of the task that `simulation` trains on."""
    scenario = simulation.scenario
    settings = scenario.given()
    if not scenario.is_sequential:  # The protocol sets its own episode length.
        settings.pop("episode_blocks", None)
    split = "validation" if simulation.split == "train" else simulation.split
    return {"scenario": settings, "channels": simulation.recording, "split": split}
