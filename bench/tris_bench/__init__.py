"""The benchmark and the `tris` command."""

import pkgutil
from typing import Any

from tris_bench.benchmark import run_benchmark, run_suite
from tris_bench.evaluation import Evaluation, evaluate
from tris_bench.planning.plan import Plan, make_plan
from tris_bench.scoring.results import Results, load_results
from tris_bench.scoring.suites import Summary, load_summary
from tris_bench.setups import ChannelOptions, Setup, make_setup
from tris_gym.plugins.loading import load_installed_plugins
from tris_gym.utils.extras import require_extra
from tris_gym.utils.moved import keep_old_paths

__all__ = [
    "ChannelOptions",
    "Evaluation",
    "Plan",
    "Results",
    "Setup",
    "Summary",
    "evaluate",
    "load_results",
    "load_summary",
    "make_plan",
    "make_setup",
    "run_benchmark",
    "run_suite",
]


def __getattr__(name: str) -> Any:
    """Load `plots` and `ScoreCallback` on first use, since they need matplotlib and torch."""
    if name == "plots":
        return pkgutil.resolve_name("tris_bench.plots:")
    if name != "ScoreCallback":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("agents", "tris_bench.ScoreCallback")
    return pkgutil.resolve_name("tris_bench.callbacks:ScoreCallback")


keep_old_paths(
    __name__,
    {"planning": ["plan"], "report": ["settings_page"], "scoring": ["results", "statistics"]},
    {},
)
load_installed_plugins()
