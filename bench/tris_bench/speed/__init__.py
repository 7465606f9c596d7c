"""Speed and memory. Each part returns rows whose ratios come from one run."""

from collections.abc import Callable
from typing import Any

from tris_bench.paper.run_times import measure_steps
from tris_bench.speed.general import measure_general
from tris_bench.speed.loading import measure_loading
from tris_bench.speed.oracle import measure_oracle
from tris_bench.speed.processes import measure_compiling, measure_memory, measure_startup
from tris_bench.speed.solvers import measure_solvers
from tris_bench.speed.stepping import measure_scaling, measure_stepping

# Each function takes whether to be quick.
PARTS: dict[str, tuple[str, Callable[[bool], list[dict[str, Any]]]]] = {
    "stepping": ("Stepping the default scenario, resets included", measure_stepping),
    "scaling": ("Stepping against the numbers of units and users", measure_scaling),
    "memory": ("Peak memory of a process", measure_memory),
    "startup": ("Import, gym.make and a first step, with compiled code cached", measure_startup),
    "compiling": ("The first run after an install, with nothing cached", measure_compiling),
    "solvers": ("Solving a block, mean milliseconds", measure_solvers),
    "oracle": ("The sum-rate oracle per block, and in batches on all cores", measure_oracle),
    "general": ("The general solver on the sum rate, against SciPy's SLSQP", measure_general),
    "steps": ("One convex step with a radar beam per unit, median", measure_steps),
    "loading": ("Loading channels, over a tenth of the blocks", measure_loading),
}
