import gymnasium as gym
import numpy as np
import pytest
from numba.core.errors import NumbaError

from support import python
from tris_gym.utils.compiling import compiled
from tris_gym.utils.numba_internals import without_reference_counts

STEP = """
import gc, gymnasium as gym, tris_gym
env = gym.make("TRIS-ISAC-v0")
env.reset(seed=0)
print(env.step([0.1] * 96)[4]["sum_rate"], gc.isenabled())
"""
LATER_NUMBA = """
import numba
from numba.core.cpu import CPUTargetOptions
for owner in CPUTargetOptions.__mro__:
    if "_nrt" in vars(owner):
        del owner._nrt
numba.version_info = numba.version_info._replace(short=(9, 0))
"""


@pytest.mark.slow
def test_it_compiles_without_numbas_private_parts_and_says_so_once(tmp_path):
    env = gym.make("tris_gym:TRIS-ISAC-v0")
    env.reset(seed=0)
    first, second = (python("-c", LATER_NUMBA + STEP, NUMBA_CACHE_DIR=tmp_path) for _ in "ab")
    rate, is_collecting = first.out.split()
    assert float(rate) == pytest.approx(env.step([0.1] * 96)[4]["sum_rate"], rel=1e-12)
    assert first.err.count("\n") == 1 and "compiling" in first.err and "once" in first.err
    assert (second.out, second.err, is_collecting) == (first.out, "", "True")


def test_a_function_may_make_arrays_only_if_it_is_declared_to():
    def declared(size):
        return np.ones(size).sum()

    def undeclared(size):
        return np.empty(size).size

    assert compiled(allocates=True)(declared)(3) == 3
    if without_reference_counts():
        with pytest.raises(NumbaError, match=r"Only accept returning of array|NRT required"):
            compiled(undeclared)(3)
