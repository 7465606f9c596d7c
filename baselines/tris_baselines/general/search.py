"""Many rough runs for each block, of which the best few are finished."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from tris_baselines.general.batch import Batch, stack
from tris_baselines.general.descent import FINE, ROUGH, descend
from tris_baselines.general.gradients import torch_settings
from tris_baselines.general.proofs import is_proved_infeasible
from tris_baselines.general.starts import Plan, draw_plan, highest_loads, linear_beams
from tris_baselines.general.state import MEMORY, as_beams, make_runs
from tris_baselines.solution import Answer
from tris_gym import Problem
from tris_gym.model.metrics import TOLERANCE

STARTS, FINISHED = 16, 2
MOST_RUNS, MOST_BYTES = 1024, 64e6  # in a chunk


def solve_all(problems: list[Problem], n_threads: int, effort: int) -> list[Answer]:
    first = problems[0]
    plan = draw_plan(STARTS * effort, first.n_units, first.n_users, first.n_targets, first.n_beams)
    n_runs = min(MOST_RUNS, MOST_BYTES / (32 * MEMORY * first.n_units * first.n_beams))
    size = max(1, min(int(n_runs) // len(plan.penalty), -(-len(problems) // n_threads)))
    chunks = [problems[at : at + size] for at in range(0, len(problems), size)]
    work = partial(_solve_chunk, plan=plan)
    with torch_settings():
        if n_threads == 1 or len(chunks) == 1:
            return [answer for chunk in chunks for answer in work(chunk)]
        with ThreadPoolExecutor(n_threads) as pool:
            return [answer for answers in pool.map(work, chunks) for answer in answers]


def _solve_chunk(problems: list[Problem], plan: Plan) -> list[Answer]:
    n_blocks, n_starts = len(problems), len(plan.penalty)
    blocks, starts = np.divmod(np.arange(n_blocks * n_starts), n_starts)
    batch: Batch = stack(problems).take(blocks)
    plan = Plan(*(each[starts] for each in plan))
    runs = make_runs(batch, linear_beams(batch, plan), plan.penalty)
    descend(batch, runs, np.arange(len(blocks)), ROUGH)
    scores = runs.scalars["merit"] + 10 * np.maximum(runs.scalars["error"] - ROUGH.residual, 0)
    order = np.argsort(scores.reshape(n_blocks, -1), axis=1, kind="stable")[:, :FINISHED]
    descend(batch, runs, (order + n_starts * np.arange(n_blocks)[:, None]).ravel(), FINE)
    beams = as_beams(runs.point, batch.n_beams)
    beams = beams / np.sqrt(np.maximum(highest_loads(batch, beams), 1.0))
    values, count = batch.values(beams), batch.n_entries
    losses = (-batch.signs * values)[:, :count].max(axis=1)
    misses = (-batch.slacks(values))[:, count:].max(axis=1, initial=0.0)
    answers = []
    for block, problem in enumerate(problems):
        own = np.flatnonzero(blocks == block)
        best = own[np.lexsort((losses[own], misses[own]))[0]]
        status = "converged"
        if not misses[best] <= TOLERANCE:
            status = "infeasible" if is_proved_infeasible(problem) else "no_feasible_point"
        n = int(runs.scalars["n_evaluations"][own].sum())
        answers.append(Answer(np.ascontiguousarray(beams[best]), status, n))
    return answers
