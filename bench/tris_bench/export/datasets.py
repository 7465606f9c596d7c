"""Recording a policy: as arrays for supervised learning, or as a Minari dataset."""

import os
import tempfile
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import tris_gym
from tris_bench.export.outputs import (
    ARRAYS_FORMAT_VERSION,
    drawn_arrays,
    save_arrays,
    stored_plugins,
    with_measures,
)
from tris_bench.export.rollouts import Step, roll_out
from tris_bench.policies.entries import MODES, Entry
from tris_bench.policies.loading import modes_of, start_episode
from tris_bench.setups import Setup
from tris_gym import InputError
from tris_gym.io.dataset_copy import COPY_FILE, MINARI_ROOT_VARIABLE, describe_copy, minari_root
from tris_gym.io.writing import claim, explaining_write
from tris_gym.model.metrics import TRAFFIC_NAMES
from tris_gym.tasks import task_keywords
from tris_gym.utils.arrays import Float32Array
from tris_gym.utils.extras import require_extra
from tris_gym.utils.limits import check_bytes
from tris_gym.utils.seeds import training_seeds
from tris_gym.utils.stopping import removing

_DATASET_KEY = 3  # keeps these seeds apart from those of the recipes
_HDF5_BYTES_PER_ARRAY = 4096  # for its header and its index of chunks


class Episode(NamedTuple):
    seed: int
    first_observation: Float32Array
    steps: list[Step]

    @property
    def observations(self) -> Float32Array:
        return np.array([self.first_observation, *(step.next_observation for step in self.steps)])

    def column(self, name: str) -> np.ndarray:
        """Return a field of the steps, or an entry of their infos."""
        return np.array([(step.info | step._asdict())[name] for step in self.steps])


def record(
    entry: Entry, setup: Setup, n_episodes: int, seed: int, reward: str
) -> Iterator[Episode]:
    """Yield episodes on training seeds, so that a learner never sees the benchmark's."""
    scenario = setup.scenario
    entries = scenario.n_units * (2 * scenario.n_beams + (2 + scenario.history) * scenario.n_links)
    check_bytes("This dataset", 2 * n_episodes * scenario.episode_blocks * (16 * entries + 1000))
    for episode_seed in training_seeds(n_episodes, _DATASET_KEY, seed):
        loaded = start_episode(entry, setup, episode_seed, reward=reward)
        steps = list(roll_out(loaded, entry.label, episode_seed))
        yield Episode(episode_seed, loaded.observation, steps)


def write_arrays(
    path: Path, entry: Entry, setup: Setup, reward: str, episodes: Iterable[Episode]
) -> None:
    episodes, scenario = list(episodes), setup.scenario

    def joined(name: str) -> np.ndarray:
        return np.concatenate([episode.column(name) for episode in episodes])

    arrays: dict[str, Any] = {
        "policy": entry.label,
        "reward": reward,
        "plugins": stored_plugins(setup, entry, reward=reward),
        "seeds": np.repeat([episode.seed for episode in episodes], scenario.episode_blocks),
        "observations": np.concatenate([episode.observations[:-1] for episode in episodes]),
        "actions": joined("action"),
        "rewards": joined("reward"),
    }
    arrays |= {name: joined(name) for name in ("beamformers", "feasible", "objective")}
    arrays |= {name: joined(name) for name in TRAFFIC_NAMES * scenario.has_traffic}
    arrays |= drawn_arrays(setup, [episode.seed for episode in episodes])
    for prefix in [""] if scenario.knows_truth else ["", "believed_"]:
        ends = scenario.target_rows.start, scenario.target_rows.stop
        parts = np.split(joined(f"{prefix}links").swapaxes(1, 2), ends, axis=2)
        names = (prefix + name for name in ("channels", "targets", "clutter"))
        arrays |= dict(zip(names, parts, strict=True))
    measures = [step.measures for episode in episodes for step in episode.steps]
    save_arrays(path, setup, with_measures(arrays, measures))


def write_minari(
    root: Path | None,
    dataset_id: str,
    entry: Entry,
    setup: Setup,
    reward: str,
    episodes: Iterable[Episode],
    overwrite: bool = False,
) -> Path:
    """Write the dataset under `root`, or else in Minari's own folder, and return where it is."""
    require_extra("datasets", "A Minari dataset")
    root = root.expanduser() if root else minari_root()
    final = root.resolve() / _checked_id(dataset_id)
    with claim(final.parent, final.name):
        if final.exists() and not (overwrite and (final / "data" / "metadata.json").exists()):
            raise InputError(f"{final} exists. Choose another --id, or pass --overwrite.")
        episodes = list(episodes)
        # Build it in a temporary folder and then move it, so that a failure leaves no partial
        # dataset.
        aside = root.resolve() / f".{uuid.uuid4().hex}"
        with explaining_write(final), removing(aside), _minari_root(aside):
            aside.mkdir()
            copy, source = aside / COPY_FILE, {}
            if (recording := setup.recording) is not None:
                save_arrays(copy, setup, recording.arrays())
                source = {"channels": describe_copy(recording, copy, final / COPY_FILE)}
            env = _portable_spec(entry, setup, reward, source)
            _check_room(aside, _size_bound(episodes) + 2 * len(repr(source)))
            _create(dataset_id, entry, env, episodes, stored_plugins(setup, entry, reward=reward))
            if source:
                copy.rename(aside / dataset_id / COPY_FILE)
            _move_in(aside, root, dataset_id)
    return final


def _size_bound(episodes: list[Episode]) -> int:
    """Return a number of bytes that Minari's files for `episodes` do not exceed."""
    first = episodes[0]
    arrays = [first.observations, first.column("action")]
    arrays += [first.column("reward")] * 3  # Terminations and truncations are smaller.
    arrays += [_padded(first.column(name)) for name in first.steps[0].info]
    each = sum(array.nbytes * 5 // 4 + _HDF5_BYTES_PER_ARRAY for array in arrays)
    return (len(episodes) + 1) * each


def _check_room(folder: Path, n_bytes: int) -> None:
    """Raise an OSError unless `folder` takes `n_bytes`. HDF5 crashes if one of its writes fails."""
    block = os.urandom(2**16)  # A file system may compress zeros.
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.writelines(block for _ in range(0, n_bytes, len(block)))
        probe.flush()
        os.fsync(probe.fileno())


def _move_in(aside: Path, root: Path, dataset_id: str) -> None:
    for namespace in aside.rglob("namespace_metadata.json"):
        if not (kept := root / namespace.relative_to(aside)).exists():
            namespace.rename(kept)
    if (final := root / dataset_id).exists():
        final.rename(aside / ".replaced")
    (aside / dataset_id).rename(final)


def _checked_id(dataset_id: str) -> str:
    from minari.dataset.minari_dataset import parse_dataset_id

    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(f"--id cannot be {dataset_id!r}. Write it like tris/zf-v0.") from None
    return dataset_id


def _portable_spec(
    entry: Entry, setup: Setup, reward: str, source: dict[str, Any]
) -> gym.Env[Any, Any]:
    """Return an environment whose spec is plain JSON, with the keywords of its channel `source`."""
    modes = task_keywords(setup.env) | modes_of(entry, setup) | {"reward": reward}
    names = (*MODES, "reward", "observed_ranges")
    modes = {name: modes[name] for name in names if modes.get(name, "default") != "default"}
    env = setup.make_env(**modes)
    spec = env.unwrapped.spec
    assert spec
    spec.kwargs = {"scenario": setup.scenario.stored(), **modes, **source}
    return env.unwrapped


def _create(
    dataset_id: str, entry: Entry, env: Any, episodes: Iterable[Episode], plugins: str
) -> None:
    import minari
    from minari.data_collector import EpisodeBuffer

    buffers = [
        EpisodeBuffer(
            seed=episode.seed,
            observations=episode.observations,
            actions=episode.column("action"),
            rewards=list(episode.column("reward")),
            terminations=[False] * len(episode.steps),
            truncations=[False] * (len(episode.steps) - 1) + [True],
            # Minari has an info for the reset too, where ours is empty.
            infos={name: _padded(episode.column(name)) for name in episode.steps[0].info},
        )
        for episode in episodes
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is set to None")  # an author, whom we cannot know
        dataset = minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=env,
            algorithm_name=entry.label,
            description=f"{entry.label} on {env.spec.id}, from tris-gym {tris_gym.__version__}",
            data_format="hdf5",
        )
    dataset.storage.update_metadata(
        {"tris_format_version": ARRAYS_FORMAT_VERSION, "tris_plugins": plugins}
    )


def _padded(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(values[:1]), values])


@contextmanager
def _minari_root(folder: Path) -> Iterator[None]:
    """Minari takes its folder only from the environment."""
    before = os.environ.get(MINARI_ROOT_VARIABLE)
    os.environ[MINARI_ROOT_VARIABLE] = str(folder)
    try:
        yield
    finally:
        del os.environ[MINARI_ROOT_VARIABLE]
        if before is not None:
            os.environ[MINARI_ROOT_VARIABLE] = before
