"""Running the audit, and its tables."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import joblib
from threadpoolctl import threadpool_limits

from tris_baselines import solve
from tris_baselines.batches import count_workers
from tris_bench.audit.grid import draw_case
from tris_bench.audit.rivals import RIVALS, earned

TOLERATED = 2e-3
NEGLIGIBLE = 1e-9  # [bit/s/Hz]


class Finding(NamedTuple):
    case: int
    levels: dict[str, Any]
    oracle: float  # [bit/s/Hz], and 0 if infeasible
    rivals: dict[str, float]

    def shortfall(self, rival: str) -> float:
        """Return the share of the rival's value that the oracle lacks."""
        value = self.rivals[rival]
        return max(1.0 - self.oracle / value, 0.0) if value > NEGLIGIBLE else 0.0

    @property
    def best_rival(self) -> str:
        return max(self.rivals, key=self.shortfall)

    @property
    def worst_shortfall(self) -> float:
        return self.shortfall(self.best_rival)


def run_audit(
    n_cases: int, seed: int, n_jobs: int, on_progress: Callable[[int, int], None]
) -> list[Finding]:
    jobs = (joblib.delayed(audit_case)(number, seed) for number in range(n_cases))
    findings = []
    for finding in joblib.Parallel(count_workers(n_jobs), return_as="generator")(jobs):
        findings.append(finding)
        on_progress(len(findings), n_cases)
    return findings


def audit_case(number: int, seed: int) -> Finding:
    case = draw_case(number, seed)
    with threadpool_limits(1):
        values = {name: rival(case) for name, rival in RIVALS.items()}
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
