"""Each figure draws the data that it is given."""

import io
import pickle
from dataclasses import replace
from itertools import combinations

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import tris_bench
from support import ROOT, random_problem, tris
from tris_agents.training import curve
from tris_baselines import solve
from tris_bench import load_results, make_plan, make_setup, plots, run_benchmark
from tris_bench.plots.words import setting_label
from tris_bench.report.figures import draw_figures
from tris_bench.scoring.results import Estimate
from tris_gym import InputError, steering_vector

BOARDS = ROOT / "leaderboard" / "entries"
STEPS = [0, 10, 20]


@pytest.fixture(autouse=True)
def closing():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    setup = make_setup(settings={"episode_blocks": 1, "report": ["crb_deg"]})
    sweeps = {"unit_power_dbm": [20, 0], "array": ["8x4", "2x2"], "power_limit": ["unit", "total"]}
    plan = make_plan(setup, ["zf", "_$a^$=mrt"], episodes=2, sweeps=sweeps)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tris_bench.report.files.draw_figures", lambda results: [])
        return run_benchmark(plan, tmp_path_factory.mktemp("plots"), n_jobs=1)


@pytest.fixture(scope="module")
def env():
    env = gym.make("TRIS-ISAC-v0", n_clutter=1, rician_factor=1e12, phase_bits=2).unwrapped
    env.reset(seed=3)
    env.step(np.zeros(env.action_space.shape))
    return env


def drawn(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def dashes(line):
    return str(line._unscaled_dash_pattern)  # get_linestyle gives "--" for every custom pattern.


def with_rows(results, change):
    """Return `results`, in which `change(table, row)` gives the fields to replace in each row."""
    tables = [
        table.model_copy(
            update={"rows": [row.model_copy(update=change(table, row)) for row in table.rows]}
        )
        for table in results.tables
    ]
    return results.model_copy(update={"tables": tables})


def test_one_long_label_leaves_room_for_axes_side_by_side():
    names = ["oracle", "fp-admm", "zf", "mrt", "rzf", "ppo-aim", "outside its training"]
    figure, panels = pyplot.subplots(1, 2, figsize=(7.16, 2.6), layout="constrained")
    for ax in panels:
        plots.convergence("sum_rate", {name: [0, 1] for name in names}, ax=ax)
    figure.draw_without_rendering()
    assert all(ax.get_position().height > 0.45 for ax in panels)
    left, right = (ax.get_legend().get_window_extent() for ax in panels)
    assert 0 < left.x0 < left.x1 < right.x0 < right.x1 < figure.bbox.x1


@pytest.mark.slow
def test_the_markers_of_a_sweep_are_open_and_differ_in_size(results):
    first, second = plots.sweep(results, "array").lines
    assert first.get_markersize() > second.get_markersize()
    assert first.get_fillstyle() == second.get_fillstyle() == "none"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "low", "scale"),
    [
        ("time", 0.5, "log"),
        ("crb_deg", 0.01, "log"),
        ("crb_deg", 0.5, "linear"),
        ("crb_deg", 0.0, "linear"),
        ("crb_deg", None, "linear"),
        ("sum_rate", 0.01, "linear"),
        ("score", 0.01, "linear"),
    ],
)
def test_time_and_wide_positive_measures_have_a_logarithmic_axis(results, measure, low, scale):
    def change(table, row):
        value = Estimate(value=low if table.changes.get("array") == "2x2" else 1.0)
        fields = dict.fromkeys(["score", "objective", "objective_of_all", "median_ms"], value)
        return fields | {"measures": {"crb_deg": value}}

    ax = plots.sweep(with_rows(results, change), "array", measure)
    assert ax.get_yscale() == scale
    plots.sweep(results, "array", "score", ax=ax)  # These axes may be logarithmic already.


def test_a_trade_off_rings_an_agent_outside_its_training(results):
    changed = with_rows(results, lambda _, row: {"outside_training": row.policy == "zf"})
    for arguments in ({}, {"x": "crb_deg"}, {"x": "crb_deg", "setting": "array"}):
        lines = drawn(plots.trade_off(changed, **arguments))
        np.testing.assert_array_equal(lines["outside its training"], lines["zf"])


def test_a_missing_gain_fraction_names_the_setting_to_add(results):
    with pytest.raises(InputError, match="--set report=crb_deg,gain_fraction"):
        plots.trade_off(results, "gain_fraction", "sum_rate", setting="array")


def test_the_markers_of_two_methods_differ_without_colour(env):
    beams = solve(env.problem, "zf")
    ax = plots.beampattern(env.problem, {"a": beams, "b": beams}, angles=env.true_angles_deg)
    for first, second in zip(ax.lines[::2], ax.lines[1::2], strict=True):
        assert (first.get_fillstyle(), second.get_fillstyle()) == ("full", "none")
        assert second.get_markersize() > 1.5 * first.get_markersize()


def test_a_sweep_draws_any_measure_in_order_with_words_and_units(results):
    rows = [results.tables[at].row("zf") for at in (2, 1)]
    for measure, label, values in (
        ("objective", "sum rate [bit/s/Hz]", [row.objective.value for row in rows]),
        ("score", "score [%]", [100 * row.score.value for row in rows]),
        ("crb_deg", "root CRB of the angle [deg]", [r.measures["crb_deg"].value for r in rows]),
    ):
        ax = tris_bench.plots.sweep(results, "unit_power_dbm", measure, policies=["zf"])
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("power limit per unit [dBm]", label)
        assert list(drawn(ax)) == ["zf"] and ax.figure.get_figwidth() == 3.5
        np.testing.assert_allclose(drawn(ax)["zf"], [[0, 20], values])
    assert draw_figures(results)[-1].figure.axes[2].get_ylabel() == label


def test_the_size_of_the_array_is_a_number_and_a_name_is_a_category(results):
    assert list(drawn(plots.sweep(results, "array"))["zf"][0]) == [4, 32]
    ticks = plots.sweep(results, "power_limit").get_xticklabels()
    assert [each.get_text() for each in ticks] == ["unit", "total"]


def test_a_band_is_the_interval(results):
    row = load_results(BOARDS / "sum-rate").tables[0].row("zf")
    tables = [table.model_copy(update={"rows": [row]}) for table in results.tables]
    changed = results.model_copy(update={"tables": tables})
    (band,) = plots.sweep(changed, "array").collections
    assert set(band.get_paths()[0].vertices[:, 1]) == {row.objective.low, row.objective.high}
    assert not plots.sweep(changed, "array", intervals=False).collections


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("at_least.rate", "required user rate [bit/s/Hz]"),
        ("at_least.scnr_db", "required SCNR [dB]"),
        ("circuit_power_dbm", "circuit power [dBm]"),
        ("user_height", "user height [m]"),
        ("hardware", "hardware"),
    ],
)
def test_a_setting_is_named_in_words(name, label):
    assert setting_label(name) == label


def test_a_trade_off_follows_a_sweep_or_shows_the_frontier(results):
    rows = [results.tables[at].row("zf") for at in (4, 3)]
    points = [(row.measures["crb_deg"].value, row.objective.value) for row in rows]
    ax = plots.trade_off(results, "crb_deg", "sum_rate", setting="array")
    np.testing.assert_allclose(drawn(ax)["zf"].T, points)
    lines = drawn(plots.trade_off(results, "sum_rate", "gain_fraction"))
    np.testing.assert_allclose(lines["frontier"][::-1].T, results.frontier)
    assert tuple(lines["zf"][::-1, 0]) == results.tables[0].row("zf").frontier_point


def test_a_users_own_savefig_embeds_no_type_3_font_and_changes_no_setting(results):
    before = dict(matplotlib.rcParams)
    own = Figure().subfigures(1, 2)[0].subplots()
    assert plots.sweep(results, "array", ax=own) is own
    assert len(own.get_legend().texts) == 2  # One name starts with "_", and is no valid formula.
    for figure in (own.figure.figure, pickle.loads(pickle.dumps(plots.trade_off(results))).figure):
        figure.savefig(file := io.BytesIO(), format="pdf")
        assert b"/Type3" not in file.getvalue() and b"/FontFile2" in file.getvalue()
    assert dict(matplotlib.rcParams) == before


def test_curves_differ_without_colour_also_over_two_calls():
    ax = plots.convergence("sum_rate", {f"a{k}": [k, k] for k in range(10)})
    plots.convergence("sum_rate", {f"b{k}": [k, k] for k in range(10)}, ax=ax)
    assert len({(line.get_marker(), dashes(line)) for line in ax.lines}) == 20
    assert len({dashes(line) for line in ax.lines[:8]}) == 8
    assert len(ax.get_legend().texts) == 20


@pytest.mark.slow
@pytest.mark.parametrize("board", ["sum-rate", "few-bit"])
def test_each_point_of_a_full_board_has_a_label_that_covers_nothing(board):
    rows = load_results(BOARDS / board).tables[0].ranked()
    ax = plots.gap_against_time(BOARDS / board)
    ax.figure.draw_without_rendering()
    points = [(row.median_ms.value, max(100 * (1 - row.score.value), 0.01)) for row in rows]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), points)
    np.testing.assert_allclose([text.xy for text in ax.texts], points)
    assert [text.get_text() for text in ax.texts] == [row.policy for row in rows]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert not any(box.count_contains(ax.transData.transform(points)) for box in boxes)
    assert all(ax.bbox.count_contains(box.corners()) == 4 for box in boxes)


def test_true_angles_are_those_of_the_true_channels(env):
    problem = env.reference_problem
    links = problem.channels, problem.targets, problem.clutter
    for columns, angles in zip(links, env.true_angles_deg, strict=True):
        ratios = columns.T / steering_vector(problem.array, *np.radians(angles).T)
        np.testing.assert_allclose(ratios / ratios[:, :1], 1, atol=1e-4)
    copies = gym.make_vec("TRIS-ISAC-v0", 2, n_clutter=1).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        _ = copies.true_angles_deg
    copies.reset(seed=2)
    copies.step(np.zeros(copies.action_space.shape))
    np.testing.assert_allclose(copies.true_angles_deg[1].targets, env.true_angles_deg.targets)


def test_a_recorded_user_has_no_angle_and_is_marked_as_estimated():
    env = gym.make("TRIS-ISAC-v0", channels=[random_problem(0).channels] * 100).unwrapped
    env.reset(seed=0)
    angles, problem = env.true_angles_deg, env.reference_problem
    assert np.isnan(angles.users).all() and np.isfinite(angles.targets).all()
    lines = drawn(plots.beampattern(problem, solve(problem, "zf"), angles=angles))
    assert np.isfinite(lines["users (estimated)"]).all() and "targets" in lines


@pytest.mark.parametrize("has_angles", [True, False])
def test_a_beampattern_marks_each_direction_at_its_radiated_gain(env, has_angles):
    problem, angles = env.problem, env.true_angles_deg
    beams = solve(env.reference_problem, "zf").beamformers
    given = angles if has_angles else None
    lines = drawn(plots.beampattern(problem, {"zf": beams}, angles=given, floor_db=-80))
    for kind, directions in angles._asdict().items():
        np.testing.assert_allclose(lines[kind][0], directions[:, 1], atol=0.01)
    gain = 10 * np.log10(problem.evaluate(beams).gain_fraction)
    azimuth, height = lines["targets"][:, 0]
    assert [height, np.interp(azimuth, *lines["zf"])] == pytest.approx([gain, gain], abs=1e-3)


def test_a_matched_beam_of_a_line_peaks_at_zero_decibels():
    target = steering_vector((8, 1), np.pi / 2, np.radians(50), 0.4)
    problem = random_problem(0, array=(8, 1)).replace(targets=target, array=(8, 1), spacing=0.4)
    beams = np.outer(target, [0, 0, np.sqrt(problem.unit_power)])
    azimuths, gains = plots.beampattern(problem, beams).lines[0].get_data()
    assert (azimuths[gains.argmax()], gains.max()) == pytest.approx((50, 0), abs=0.01)


def test_convergence_draws_histories_and_their_mean():
    problem = random_problem(0)
    solution = solve(problem, "fp-paper", max_iterations=3)
    ax = plots.convergence(problem, {"fp": solution, "mean": [[0, 2], [2, 4, 6]]}, optimum=30)
    np.testing.assert_array_equal(drawn(ax)["fp"], [range(4), solution.history])
    assert list(drawn(ax)["mean"][1]) == [1, 3, 4] and list(drawn(ax)["reference"][1]) == [30, 30]
    for changes, label in (
        ({"status": "optimal", "feasible": True}, "optimum"),
        ({"status": "converged", "feasible": True}, "reference (not proved optimal)"),
        ({"status": "no_feasible_point", "feasible": False}, "reference (infeasible)"),
    ):
        assert label in drawn(plots.convergence(problem, [0], optimum=replace(solution, **changes)))
    assert ax.get_ylabel() == "sum rate [bit/s/Hz]"


def test_learning_curves_pool_folders_with_and_without_step_zero(tmp_path):
    for seed, points in enumerate([{0: 0.1, 10: 0.5, 30: 0.9}, {10: 0.3, 20: 0.5, 40: 0.9}]):
        rows = [curve.Point(steps, 1.0, score, 1.0) for steps, score in points.items()]
        curve.write_table(tmp_path / f"run-{seed}", rows)
    runs = {"both": tmp_path / "run-*", "first": [tmp_path / "run-0"]}
    ax = plots.learning_curves(runs, {"zf": 0.95})
    np.testing.assert_allclose(drawn(ax)["both"], [[10, 20, 30], [40, 60, 80]])
    np.testing.assert_allclose(drawn(ax)["first"], [[0, 10, 30], [10, 50, 90]])
    (band,) = ax.collections
    assert set(band.get_paths()[0].vertices[:, 1].round(6)) == {30, 50, 70, 90}
    assert list(drawn(ax)["zf"][1]) == [95, 95] and ax.get_ylim()[1] > 95
    assert plots.learning_curves(tmp_path / "run-1").get_xlim()[0] <= 0


def test_learning_curves_take_arrays_of_any_quantity():
    returns = np.array([[0, 10, 20], [2, 12, 22]])
    for runs in ((STEPS, returns), [(STEPS, each) for each in returns]):
        ax = plots.learning_curves(runs, ylabel="return")
        np.testing.assert_array_equal(drawn(ax)["agent"], [STEPS, [1, 11, 21]])


def test_bad_input_names_its_cure_and_opens_no_figure(results, env, tmp_path):
    problem, beams = env.problem, np.zeros((16, 3))
    for words, function, *arguments, options in [
        ("Did you mean 'unit_power_dbm'", plots.sweep, results, "unit_power", {}),
        ("--set report=", plots.sweep, results, "array", "secrecy_rate", {}),
        ("no policy 'rzf'", plots.trade_off, results, {"policies": ["rzf"]}),
        ("one matplotlib Axes", plots.sweep, results, "array", {"ax": Figure()}),
        ("load_results", plots.gap_against_time, results.tables[0], {}),
        ("a score and a time", plots.gap_against_time, [], {}),
        (r"array=\(16, 1\)", plots.beampattern, random_problem(0), beams, {}),
        ("one row per unit", plots.beampattern, problem, beams.T, {}),
        ("true_angles_deg", plots.beampattern, problem, beams, {"angles": [[90, 60]]}),
        ("from 0 to 180", plots.beampattern, problem, beams, {"zenith_deg": -5}),
        ("Problem first", plots.convergence, {}, problem, {}),
        ("without a history", plots.convergence, problem, {"a": None}, {}),
        ("is empty", plots.convergence, problem, {}, {}),
        ("tris train", plots.learning_curves, tmp_path, {}),
        ("not a learning curve", plots.learning_curves, [0.1, 0.2, 0.3], {}),
        ("steps has shape", plots.learning_curves, (STEPS, [0.1, 0.2]), {}),
        ("do not increase", plots.learning_curves, ([1, 0], [0.1, 0.2]), {}),
        ("not fractions", plots.learning_curves, (STEPS, [10, 50, 90]), {}),
        ("in common", plots.learning_curves, [([0], [0.1]), ([1], [0.1])], {}),
        ("baselines must map", plots.learning_curves, (STEPS, [0, 0, 0]), [0.9], {}),
    ]:
        with pytest.raises(InputError, match=words):
            function(*arguments, **options)
    assert not pyplot.get_fignums()


@pytest.mark.slow
def test_render_writes_a_vector_pdf(in_tmp):
    assert tris("render", "--policy", "zf", "--set", "episode_blocks=1", "--out", "x.pdf").code == 0
    written = (in_tmp / "x.pdf").read_bytes()
    assert written.startswith(b"%PDF") and b"/FontFile2" in written and b"/Type3" not in written


@pytest.mark.slow
def test_a_vector_picture_is_light_and_frames_stay_dark(tmp_path, monkeypatch):
    env = gym.make("TRIS-ISAC-v0", render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    frame, saved = env.render(), []
    monkeypatch.setattr("tris_gym.rendering.picture.embed_truetype", saved.append)
    for name in ("x.svg", "x.png"):
        env.save_picture(tmp_path / name)
    light, dark = saved
    assert light.get_facecolor() == (1, 1, 1, 1) and max(dark.get_facecolor()[:3]) < 0.2
    assert max(light.texts[0].get_color()[:3]) < 0.2
    assert frame.mean() < 64 and np.array_equal(env.render(), frame)
