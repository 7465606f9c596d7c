import pytest
from hypothesis import given, settings

from support import hard_problems, random_problem, sharing, tris
from tris_baselines import solve
from tris_baselines.oracle.infeasibility import is_proved_infeasible
from tris_bench import make_setup
from tris_bench.planning.feasibility import infeasibility


@pytest.mark.slow
@given(hard_problems())
@settings(max_examples=200)
def test_the_proof_agrees_with_the_oracle_at_the_edges(problem):
    assert is_proved_infeasible(problem) == (solve(problem).status == "infeasible")


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["sum_rate", "gain", "max_min_rate"])
@pytest.mark.parametrize("limit", [lambda problem: problem, sharing], ids=["unit", "total"])
def test_the_proof_agrees_with_the_oracle_among_targets_and_clutter(objective, limit):
    found = set()
    for seed in range(20):
        thresholds = {"fraction": 0.1 + 0.03 * seed}
        if objective == "gain":
            thresholds = {"min_rate": 7 + 0.3 * seed}
        problem = limit(random_problem(seed, objective, n_targets=3, n_clutter=2, **thresholds))
        found.add((is_proved_infeasible(problem), solve(problem).status == "infeasible"))
    assert found == {(True, True), (False, False)}


@pytest.mark.slow
def test_too_few_proofs_in_the_time_allowed_refuse_nothing(monkeypatch):
    setup = make_setup("TRIS-ISAC-Gain-v0").changed(min_rate=30)
    assert "min_rate=30.0 cannot be met" in infeasibility(setup)
    monkeypatch.setattr("tris_bench.planning.feasibility.MOST_SECONDS", -1.0)
    assert infeasibility(setup) is None


@pytest.mark.parametrize(
    "env_id", ["TRIS-ISAC-v0", "TRIS-ISAC-Gain-v0", "TRIS-ISAC-MultiTarget-v0"]
)
def test_a_cheap_method_never_waits_for_the_oracle(in_tmp, monkeypatch, env_id):
    monkeypatch.setattr("tris_baselines.oracle.maximise_sum_rates", None)
    monkeypatch.setattr("tris_baselines.oracle._PROVED", {})
    assert tris("solve", "--env", env_id, "--method", "mrt", "--blocks", 3, "--jobs", 1).code == 0
