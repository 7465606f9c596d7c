"""A stored run of `tris speed`, and its rows as text for the terminal and for the pages."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from tris_bench._support.stored import FORMAT_VERSION, StoredFile
from tris_bench.report.text import Cell, Grid, figures
from tris_gym.io.versions import read_versioned
from tris_gym.utils.errors import InputError, suggest

STORED_RUN = Path("leaderboard", "speed.json")
REFRESH = f"tris speed --out {STORED_RUN.as_posix()} --overwrite"
Rows = list[dict[str, Any]]
# A part returns these rows if it needs the extra `agents`, and that extra is not installed.
SKIPPED: Rows = [{"skipped": 'This part needs torch. In a clone, run: pip install ".[agents]"'}]

# Programs read the released JSON keys, so a clearer heading is given here and the key is kept.
_HEADINGS = {
    "times Pendulum": "speed relative to Pendulum",
    "per step [us]": "time per step [us]",
    "over N K (K + M) [ns]": "time per step / (N K (K + M)) [ns]",
    "peak [MB]": "peak memory [MB]",
    "median [s]": "median time [s]",
    "since the start [s]": "total time since the start [s]",
    "last over oracle": "cvxpy time / oracle time",
    "solve_batch, times faster": "speed-up of solve_batch",
    "VectorOracleReward, times faster": "speed-up of VectorOracleReward",
    "SOCP over ADMM": "SOCP time / ADMM time",
    "worst gap [ppm]": "largest difference in objective [ppm]",
}
_SHOWN_VERSIONS = ("python", "gymnasium", "numpy", "numba", "torch")


class SpeedRun(StoredFile):
    """The file that `tris speed --out` writes. Each further field holds the rows of one part."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Rows]

    machine: dict[str, Any]
    versions: dict[str, str]

    def select(self, part: str, words: Sequence[str]) -> Rows:
        """Return a part's rows. A word `key=value` filters the rows, and `key` picks a column."""
        if not (rows := self.__pydantic_extra__.get(part)) or "skipped" in rows[0]:
            raise InputError(
                f"The stored run did not measure {part!r}. Correct the name, or run: {REFRESH}"
            )
        for word in words:
            if (key := word.partition("=")[0]) not in rows[0]:
                raise InputError(f"The part {part} has no column {key!r}. {suggest(key, rows[0])}")
        wanted = dict(word.split("=", 1) for word in words if "=" in word)
        columns = [word for word in words if "=" not in word] or list(rows[0])
        rows = [row for row in rows if all(str(row[key]) == wanted[key] for key in wanted)]
        if not rows:
            raise InputError(f"No row of the part {part} has these values.")
        return [{key: row[key] for key in columns} for row in rows]

    def describe(self) -> str:
        """Return the machine and the main packages, as part of a sentence."""
        known = [name for name in _SHOWN_VERSIONS if name in self.versions]
        packages = ", ".join(f"{name} {self.versions[name]}" for name in known)
        return "{processor} ({cores} cores, {system}), with ".format(**self.machine) + packages


def load_speed_run(path: Path) -> SpeedRun:
    return read_versioned(SpeedRun, path, FORMAT_VERSION, f"To replace it, run: {REFRESH}")


def speed_grid(rows: Rows) -> Grid:
    header = [_HEADINGS.get(key, key) for key in rows[0]]
    return Grid(header, [[Cell(_text(value)) for value in row.values()] for row in rows])


def _text(value: Any) -> str:
    """Measured values get three significant figures, and counts stay exact."""
    if isinstance(value, float):
        rounded = float(f"{value:.3g}")
        return f"{rounded:,.0f}" if rounded >= 1000 else figures(rounded)
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)
