"""An episode as a GIF, or its last block as a PNG or a PDF."""

from collections.abc import Callable
from pathlib import Path

from PIL import Image

from tris_bench.export.rollouts import roll_out
from tris_bench.policies.entries import Entry
from tris_bench.policies.loading import start_episode
from tris_bench.setups import Setup
from tris_gym.io import atomic_write
from tris_gym.rendering.style import HEIGHT, WIDTH
from tris_gym.utils.limits import check_bytes


def write_animation(
    path: Path, entry: Entry, setup: Setup, seed: int, on_progress: Callable[[int, int], None]
) -> None:
    n_blocks, suffix = setup.scenario.episode_blocks, path.suffix.lower()
    is_still = suffix != ".gif"
    check_bytes("These frames", 2 * WIDTH * HEIGHT * (1 if is_still else n_blocks))
    loaded = start_episode(entry, setup, seed, render_mode="rgb_array")
    frames: list[Image.Image] = []
    with loaded.env as env:
        for block, _ in enumerate(roll_out(loaded, entry.label, seed), start=1):
            if not is_still or (block == n_blocks and suffix == ".png"):
                frame = Image.fromarray(env.render())  # type: ignore[arg-type]
                frames.append(frame if is_still else _on_palette(frame, frames))
            on_progress(block, n_blocks)
        if suffix == ".pdf":
            env.get_wrapper_attr("save_picture")(path)
            return
    with atomic_write(path) as temporary:
        if is_still:
            frames[0].save(temporary, optimize=True)
        else:
            period = 1000 // env.metadata["render_fps"]
            frames[0].save(
                temporary, save_all=True, append_images=frames[1:], duration=period, loop=0
            )


def _on_palette(frame: Image.Image, earlier: list[Image.Image]) -> Image.Image:
    """One palette for all frames keeps still parts from flickering, and the file small."""
    palette = earlier[0] if earlier else frame.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2)
    return frame.quantize(palette=palette, dither=Image.Dither.NONE)
