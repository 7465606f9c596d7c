"""The measures and their gradients, from torch."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from tris_baselines.general.batch import Batch
from tris_baselines.general.state import as_points
from tris_gym.utils.arrays import ComplexArray, FloatArray

_settings_lock = threading.RLock()


@contextmanager
def torch_settings() -> Iterator[None]:
    """Give torch one thread, and float64 for the constants that a measure makes.

    Both settings belong to the whole process, so callers in other threads wait for their turn.
    """
    with _settings_lock:
        dtype, n_threads = torch.get_default_dtype(), torch.get_num_threads()
        torch.set_default_dtype(torch.float64)
        torch.set_num_threads(1)
        try:
            with torch.inference_mode(False), torch.enable_grad():
                yield
        finally:
            torch.set_default_dtype(dtype)
            torch.set_num_threads(n_threads)


class Tape:
    """Evaluates the terms of a batch, and then the gradient of a weighted sum of them."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self._block = batch, batch.block.apply(torch.from_numpy)
        self._amplitudes = batch.amplitudes[:, None, None]
        self._block.noise_power.requires_grad_()

    def values(self, beams: ComplexArray) -> FloatArray:
        """Return the terms (blocks, terms) of scaled `beams` (blocks, units, beams)."""
        self._beams = torch.from_numpy(beams * self._amplitudes).requires_grad_()
        names = self.batch.measures
        found = {name: self._block.measure(name, self._beams) for name in dict.fromkeys(names)}
        self._values = torch.column_stack([found[name] for name in names])
        return np.ascontiguousarray(self._values.detach().numpy(), float)

    def gradients(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the gradient as points, and df/d ln(noise_k), for f = sum(weights * values)."""
        by_beams, by_noise = torch.autograd.grad(
            self._values,
            (self._beams, self._block.noise_power),
            torch.from_numpy(weights),
            materialize_grads=True,
        )
        return (
            as_points(by_beams.resolve_conj().numpy() * self._amplitudes),
            by_noise.numpy() * self.batch.block.noise_power,
        )
