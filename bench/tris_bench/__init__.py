"""The benchmark and the `tris` command."""

from tris_bench.benchmark import run_benchmark
from tris_bench.planning.plan import Plan, make_plan
from tris_bench.scoring.results import Results, load_results
from tris_bench.setups import ChannelOptions, Setup, make_setup
from tris_gym.plugins.loading import load_installed_plugins
from tris_gym.utils.moved import keep_old_paths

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

keep_old_paths(
    __name__,
    {"planning": ["plan"], "report": ["settings_page"], "scoring": ["results", "statistics"]},
    {},
)
load_installed_plugins()
