"""Running the audit, and its tables."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from tris_baselines import solve
from tris_baselines.batches import count_workers
from tris_bench._support.workers import run_all
from tris_bench.audit.grid import draw_case
from tris_bench.audit.rivals import RIVALS, by_method, earned

TOLERATED = 2e-3
NEGLIGIBLE = 1e-9  # [bit/s/Hz]


class Finding(NamedTuple):
    case: int
    levels: dict[str, Any]
    oracle: float  # [bit/s/Hz], and 0 if infeasible
    rivals: dict[str, float]

    def shortfall(self, rival: str) -> float:
        """Return the oracle's relative shortfall from the rival's value."""
        value = self.rivals[rival]
        return max(1.0 - self.oracle / value, 0.0) if value > NEGLIGIBLE else 0.0

    @property
    def best_rival(self) -> str:
        return max(self.rivals, key=self.shortfall)

    @property
    def worst_shortfall(self) -> float:
        return self.shortfall(self.best_rival)


def run_audit(
    n_cases: int,
    seed: int,
    n_jobs: int,
    on_progress: Callable[[int, int], None],
    more_methods: Sequence[str] = (),
) -> list[Finding]:
    findings, work = [], partial(audit_case, seed=seed, more_methods=more_methods)
    for _, finding in run_all(work, range(n_cases), count_workers(n_jobs), None):
        findings.append(finding)
        on_progress(len(findings), n_cases)
    return sorted(findings, key=lambda each: each.case)


def audit_case(number: int, seed: int, more_methods: Sequence[str] = ()) -> Finding:
    case = draw_case(number, seed)
    with threadpool_limits(1):
        values = {name: rival(case) for name, rival in RIVALS.items()}
        values |= {method: by_method(method, case) for method in more_methods}
        return Finding(number, case.levels, earned(solve(case.problem)), values)


def by_rival(findings: Sequence[Finding]) -> list[dict[str, Any]]:
    return [
        {
            "rival": rival,
            f"cases over {100 * TOLERATED:g} %": sum(
                each.shortfall(rival) > TOLERATED for each in findings
            ),
            "worst shortfall [%]": _percent(max(each.shortfall(rival) for each in findings)),
        }
        for rival in findings[0].rivals
    ]


def worst_cases(findings: Sequence[Finding], count: int) -> list[dict[str, Any]]:
    return [
        {
            "case": each.case,
            "shortfall [%]": _percent(each.worst_shortfall),
            "rival": each.best_rival,
            "block": ", ".join(f"{name} {level}" for name, level in each.levels.items()),
        }
        for each in sorted(findings, key=lambda each: -each.worst_shortfall)[:count]
    ]


def _percent(share: float) -> str:
    return f"{100 * share:.3f}"
