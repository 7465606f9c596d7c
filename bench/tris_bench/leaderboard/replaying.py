"""Running an entry's command, and comparing what it gives with what the entry holds."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from tris_bench.leaderboard.entries import (
    ENTRY_FILE,
    Description,
    bench_words,
    entry_inputs,
    is_ours,
)
from tris_bench.planning.plan import Plan
from tris_bench.run.folder import PLAN_FILE
from tris_bench.scoring.results import Estimate, Results, Row
from tris_bench.scoring.suites import load_suite
from tris_gym import InputError

# Rounding on another processor changes a decision in a few episodes. A score averages this out, but
# a median depends on single episodes, and one user's share on a few. Between two machines, our
# scores differed by up to 0.06 points, medians and shares by 0.44, and delays by 0.004 blocks.
FINE_DETAIL = 10  # times the tolerance
BLOCKS_PER_SHARE = 10  # So a tolerance of 0.1 points allows a delay 0.01 blocks.
_PROGRAM = """
from tris_gym.utils.stopping import end_with_parent
end_with_parent({parent})
from tris_bench.cli import main
main()
"""


def play_entry(
    folder: Path, description: Description, out: Path, stored: Plan | None = None
) -> list[Results]:
    """Run the command in a process of its own, in `folder`. That runs the entry's code.

    The episodes that `out` holds from an earlier run are kept, if nothing behind them has changed.
    A command that names no protocol or no policy gets those of the `stored` plan, because the
    defaults may have changed since.
    """
    words = bench_words(description, folder / ENTRY_FILE)
    for own in [out, *(plan.parent for plan in out.glob(f"*/{PLAN_FILE}"))]:
        for path in filter(Path.is_file, own.glob("[!.]*")):  # An earlier plan would be refused.
            path.unlink()
    program = _PROGRAM.format(parent=os.getpid())
    command = [sys.executable, "-P", "-c", program, *words, "--out", str(out.resolve())]
    flags = [word.partition("=")[0] for word in words]
    if stored and "--protocol" not in flags:
        command += ["--protocol", str(stored.protocol_version)]
    if stored and "--policy" not in flags and flags.count("--env") < 2:
        command += [f"--policy={each.label}" for each in stored.policies if is_ours(each)]
    child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    try:
        child.wait()
    except KeyboardInterrupt:  # The child gets it too. A kill could leave a half-written file.
        child.wait()
        raise
    if child.returncode:
        raise InputError(
            f"The command of {folder} failed with the error above. No results changed."
        )
    return [
        each.model_copy(update={"command": words, "inputs": entry_inputs(folder, each)})
        for each in load_suite(out)
    ]


def disagreements(stored: Results, fresh: Results, tolerance: float) -> Iterator[str]:
    """Yield a line for each stored score, share, delay or lead that `fresh` does not confirm."""
    if _protocol(stored) != _protocol(fresh):
        yield "The command uses other settings or episodes than the stored results"
        return
    for entry in (each for each in stored.plan.policies if each not in fresh.plan.policies):
        yield f"The command does not evaluate {entry.source} as {entry.label}"
    for then, now in zip(stored.tables, fresh.tables, strict=True):
        rows = {row.policy: row for row in now.rows}
        where = "".join(f" at {name}={value}" for name, value in then.changes.items())
        if missing := [row.policy for row in then.rows if row.policy not in rows]:
            yield f"The command does not evaluate {', '.join(missing)}{where}"
            continue
        for row in then.rows:
            yield from _row_disagreements(row, rows[row.policy], row.policy + where, tolerance)
        pairs, medians = {"ceiling": (then.ceiling, now.ceiling)}, {}
        for pair in then.differences:
            again, name = (
                now.difference(pair.first, pair.second),
                f"{pair.first} over {pair.second}",
            )
            pairs[f"lead of {name}"] = pair.score, again.score
            medians[f"median lead of {name}"] = pair.median, again.median
        yield from _apart(pairs, where, tolerance)
        yield from _apart(medians, where, FINE_DETAIL * tolerance)


def _protocol(results: Results) -> object:
    plan = results.plan
    return plan.setup.env, plan.setup.scenario.stored(), plan.seeds, plan.reference, plan.sweeps


def _row_disagreements(then: Row, now: Row, who: str, tolerance: float) -> Iterator[str]:
    if then.training_steps != now.training_steps:
        yield f"{who} had {now.training_steps} training steps, and not {then.training_steps}"
    pairs = {"score": (then.score, now.score), "feasible share": (then.feasible, now.feasible)}
    yield from _apart(pairs, f" of {who}", tolerance)
    users = enumerate(zip(then.user_shares, now.user_shares, strict=False))
    shares = {f"share of user {user}": pair for user, pair in users}
    yield from _apart(shares, f" of {who}", FINE_DETAIL * tolerance)
    stored, fresh = then.delay.value or 0.0, now.delay.value or 0.0
    if abs(stored - fresh) > BLOCKS_PER_SHARE * tolerance:
        yield f"The delay of {who} is {fresh:.3f} blocks, and not {stored:.3f}"


def _apart(pairs: dict[str, tuple[Estimate, Estimate]], of: str, tolerance: float) -> Iterator[str]:
    for name, (stored, fresh) in pairs.items():
        ends = zip(dict(stored).values(), dict(fresh).values(), strict=True)
        if not all(abs((one or 0.0) - (other or 0.0)) <= tolerance for one, other in ends):
            yield f"The {name}{of} is {_shown(fresh)} %, and not {_shown(stored)} %"


def _shown(estimate: Estimate) -> str:
    value, low, high = (f"{100 * (each or 0.0):.2f}" for each in dict(estimate).values())
    return value if estimate.low is None else f"{value} [{low}, {high}]"
