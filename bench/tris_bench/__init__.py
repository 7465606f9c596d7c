"""The benchmark and the `tris` command."""

from tris_bench.benchmark import run_benchmark
from tris_bench.plan import Plan, make_plan
from tris_bench.results import Results, load_results
from tris_bench.setups import ChannelOptions, Setup, make_setup

__all__ = [
    "ChannelOptions",
    "Plan",
    "Results",
    "Setup",
    "load_results",
    "make_plan",
    "make_setup",
    "run_benchmark",
]
