"""The parts of `tris speed`. Each part measures time or memory, and returns one table."""

from collections.abc import Callable
from typing import Any

from tris_bench.paper.run_times import measure_steps
from tris_bench.speed.evaluating import measure_evaluate
from tris_bench.speed.general import measure_general
from tris_bench.speed.loading import measure_loading
from tris_bench.speed.oracle import measure_oracle
from tris_bench.speed.processes import measure_compiling, measure_memory, measure_startup
from tris_bench.speed.solvers import measure_solvers
from tris_bench.speed.stepping import measure_scaling, measure_stepping
from tris_bench.speed.unfolded import measure_unfolded, measure_warm_start

# Each part has a title and a function. The function takes the value of --quick, and returns rows
# that all have the same keys. The keys are stored in the JSON file, and are the column headings.
PARTS: dict[str, tuple[str, Callable[[bool], list[dict[str, Any]]]]] = {
    "stepping": ("Environment steps per second, including resets", measure_stepping),
    "scaling": ("Time per step with N units, K users and M radar beams", measure_scaling),
    "memory": ("Peak memory of a process that plays one episode", measure_memory),
    "startup": ("Time to import, call gym.make and step once, after compilation", measure_startup),
    "compiling": ("Time of the first run, including compilation", measure_compiling),
    "solvers": ("Mean time to solve one block, in milliseconds", measure_solvers),
    "oracle": ("The sum-rate oracle on single blocks, and in batches on all cores", measure_oracle),
    "general": ("The general solver and SciPy's SLSQP on the sum-rate problem", measure_general),
    "unfolded": ("Time per block of unfolded, the reference and general", measure_unfolded),
    "warm-start": (
        "The general solver in a batch, with and without a warm start",
        measure_warm_start,
    ),
    "steps": ("Median time of one convex step, with one radar beam per unit", measure_steps),
    "evaluate": ("Time to score ppo-aim with evaluate, and with a plain loop", measure_evaluate),
    "loading": ("Loading a channel file, compared with a file 1/10 as large", measure_loading),
}
