"""What a marker in a page can ask for. Each method takes the marker's words, and returns Markdown.

A source is the name of an entry. Write `name/id` to select one of the entry's tasks, and
`name:field=value` to select one table of its sweeps. A policy is named by its label. The speed
markers read leaderboard/speed.json.
"""

from functools import cached_property
from itertools import groupby
from pathlib import Path

from tris_bench.leaderboard import markdown as md
from tris_bench.leaderboard.boards import (
    Placed,
    board_rows,
    describe,
    is_outside_training,
    score_table,
)
from tris_bench.leaderboard.entries import Submission
from tris_bench.leaderboard.speed_run import STORED_RUN, SpeedRun, load_speed_run, speed_grid
from tris_bench.planning.protocols import equality_margin, under_protocol
from tris_bench.report.summary import summary_grid
from tris_bench.report.text import CEILING, setting
from tris_bench.scoring.results import Row, Table, best_first
from tris_bench.scoring.suites import ANCHORS, summarise
from tris_bench.setups import make_setup
from tris_gym.simulation import Simulation
from tris_gym.tasks import task_keywords, task_settings
from tris_gym.utils.errors import choose

PLOTS = Path("docs", "images", "boards")
_VERDICTS = {"ahead": "**wins**", "behind": "**loses**"}


class Figures:
    """The figures for one `page` of the clone at `root`."""

    def __init__(self, submissions: dict[str, Submission], root: Path, page: Path) -> None:
        self._submissions, self._root, self._page = submissions, root, page

    def score(self, source: str, policy: str) -> str:
        return md.percent(self._table(source).row(policy).score.value)

    def dropped(self, source: str, policy: str) -> str:
        return md.percent(self._gap(source, policy), 2)

    def dropped_ratio(self, source: str, policy: str, other: str) -> str:
        return f"{self._gap(source, policy) / self._gap(source, other):.2f}"

    def lead(self, source: str, policy: str, other: str) -> str:
        return md.with_interval(self._table(source).lead(policy, other), 2)

    def speed_up(self, source: str, policy: str, other: str) -> str:
        times = [self._table(source).row(each).median_ms.value or 0.0 for each in (policy, other)]
        return md.two_figures(times[1] / times[0])

    def objective(self, source: str, policy: str) -> str:
        """The mean objective, in its own unit."""
        return f"{self._table(source).row(policy).objective.value:.4g}"

    def left_out(self, source: str) -> str:
        """The share of the blocks that are proved infeasible."""
        table = self._table(source)
        return md.percent(table.infeasible_blocks / table.blocks, 0)

    def board(self, env_id: str) -> str:
        placed = board_rows(self._submissions.values(), env_id)
        plot = md.link(self._root / PLOTS / f"{env_id}.png", self._page)
        return f"{score_table(placed)}\n\n![Optimality gap against time on {env_id}]({plot})"

    def table(self, source: str) -> str:
        return score_table(self._placed(source))

    def columns(self, *columns: str) -> str:
        """Scores side by side. Each column is `heading@source`."""
        headings, sources = zip(*(each.split("@") for each in columns), strict=True)
        tables = [self._table(source) for source in sources]
        scores = [{md.code(row.policy): row.score for row in table.rows} for table in tables]
        if all(table.ceiling.value is not None for table in tables):
            scores = [{f"*{CEILING}*": t.ceiling} | s for t, s in zip(tables, scores, strict=True)]
        means = {
            name: sum(known := [each[name].value or 0.0 for each in scores if name in each])
            / len(known)
            for column in scores
            for name in column
        }
        rows = [
            [name, *(md.percent(each[name].value) if name in each else "" for each in scores)]
            for name in sorted(means, key=lambda name: -means[name])
        ]
        return md.table(["score [%]", *headings], rows)

    def verdicts(self, *tasks: str) -> str:
        """For each `heading@source`: the best agent trained for it, against the best baseline."""
        header = ["task", "best learner", "score [%]", "ms", "best baseline", "score [%]", "ms"]
        rows = []
        for heading, source in (each.split("@") for each in tasks):
            table = self._table(source)
            within = (each.row for each in self._placed(source) if not is_outside_training(each))
            ranked = sorted(within, key=best_first)
            learner = next(row for row in ranked if row.training_steps)
            rival = next(row for row in ranked if not row.training_steps and row.policy != "oracle")
            pair = table.difference(learner.policy, rival.policy)
            verdict = _VERDICTS.get(pair.verdict(), pair.verdict().partition(":")[0])
            lead = md.with_interval(pair.score, 2)
            rows.append([heading, *_brief(learner), *_brief(rival), lead, verdict])
        return md.table([*header, "lead [points]", "learning"], rows)

    def protocol(self) -> str:
        """The size of each task under protocol 2, and its anchors."""
        rows = []
        for env_id, anchors in ANCHORS.items():
            setup, n_episodes = under_protocol(2, make_setup(env_id))
            scenario = setup.scenario
            low = f"`{anchors.low_policy}`, {md.percent(anchors.low)} %"
            high = f"`{anchors.high_policy}`, {md.percent(anchors.high)} %"
            sizes = f"{n_episodes:,}", str(scenario.episode_blocks)
            rows.append(
                [f"`{env_id}`", *sizes, f"{100 * equality_margin(env_id, scenario):g}", low, high]
            )
        header = [
            "task",
            "episodes",
            "blocks in each",
            "equality margin [points]",
            "low anchor",
            "high anchor",
        ]
        return md.table(header, rows)

    def summary(self, *sources: str) -> str:
        """The summary across the tasks of these entries."""
        grid = summary_grid(summarise([self._submission(each).results for each in sources]))
        rows = [
            [md.code(name.text), *(" ".join(c).strip() for c in rest)] for name, *rest in grid.rows
        ]
        return md.table(grid.header, rows)

    def entries(self, kind: str) -> str:
        chosen = [each for each in self._submissions.values() if each.folder.parent.name == kind]
        suites = (list(suite) for _, suite in groupby(chosen, lambda each: each.folder))
        return "\n\n".join(describe(each, self._root, self._page) for each in suites)

    def spaces(self, env_id: str) -> str:
        """The size of each mode of a task, and which is its default."""
        usual = Simulation(1, task_settings(env_id), **task_keywords(env_id))
        rows = []
        for action, observation in (
            ("beamformers", "channels"),
            ("aim", "features"),
            ("priorities", "pairs"),
            *[("probing", "reports")] * usual.scenario.has_feedback,
        ):
            modes = Simulation(1, task_settings(env_id), action, observation)
            rows.append(
                [
                    f"`{action}`" + " (default)" * (action == usual.action_name),
                    str(modes.action_mode.size),
                    f"`{observation}`" + " (default)" * (observation == usual.observation_name),
                    str(modes.observation_mode.size),
                ]
            )
        return md.table(["action", "size", "observation", "size"], rows)

    def speed(self, part: str, *words: str) -> str:
        """The table of one part of `tris speed`, or its value if only one cell is selected.

        A word `key=value` filters the rows, and a word `key` picks a column.
        """
        grid = speed_grid(self._speed_run.select(part, words))
        rows = [[md.plain(cell.text) for cell in row] for row in grid.rows]
        if len(rows) == len(grid.header) == 1:
            return rows[0][0]
        return md.table([md.plain(heading) for heading in grid.header], rows)

    def speed_machine(self) -> str:
        """The machine and the packages on which the stored speeds were measured."""
        return md.plain(self._speed_run.describe())

    @cached_property
    def _speed_run(self) -> SpeedRun:
        return load_speed_run(self._root / STORED_RUN)

    def _placed(self, source: str) -> list[Placed]:
        table, submission = self._table(source), self._submission(source)
        return [Placed(row, submission, table) for row in table.rows]

    def _submission(self, source: str) -> Submission:
        by_name = {name.lower(): each for name, each in self._submissions.items()}
        return choose("entry or study", source.partition(":")[0], by_name)

    def _table(self, source: str) -> Table:
        tables = self._submission(source).results.tables
        named = {"".join(f"{k}={setting(v)}" for k, v in t.changes.items()): t for t in tables}
        return named[source.partition(":")[2]]

    def _gap(self, source: str, policy: str) -> float:
        return 1.0 - (self._table(source).row(policy).score.value or 0.0)


def _brief(row: Row) -> list[str]:
    return [md.code(row.policy), md.percent(row.score.value), md.two_figures(row.median_ms.value)]
