import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet

import sweep
from sweep import InputError, plot
from sweep.report._export.figures import figures_of
from sweep.report._selection import selected
from tests.report import studies
from tests.report.layout import drawn_texts, overlaps


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def texts(ax):
    return " ".join(text.get_text() for text in ax.texts)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def mesh(ax):
    return next(each for each in ax.collections if isinstance(each, QuadMesh))


def contour(ax):
    return next(each for each in ax.collections if isinstance(each, ContourSet)).get_paths()[0].vertices


def test_bars_are_the_exact_indices_in_rank_order(linear):
    ax = plot.indices(linear)
    total, total_errors, first, _ = ax.containers
    assert rows(ax) == ["b", "a", "c"]
    for bars in (total, first):
        assert [bar.get_width() for bar in bars] == pytest.approx([0.8, 0.2, 0], abs=0.005)
    (low, _), (high, _) = total_errors.lines[2][0].get_segments()[0]
    assert (high - low) / 2 == pytest.approx(float(linear["Y_ST_conf"].sel(u=0, v=0, factor="b")))
    assert "at v = 0, u = 0" in texts(ax)


def test_a_path_and_given_axes_are_used(linear):
    figure, given = pyplot.subplots()
    assert plot.indices(linear.encoding["source"], "Y", at={"u": 1.1}, ax=given) is given
    assert pyplot.get_fignums() == [figure.number]
    assert "u = 1" in texts(given)


def test_bars_skip_to_a_cell_with_indices_and_admit_they_are_rough(failing):
    assert "at u = 0, v = 0; not converged" in texts(plot.indices(failing))
    with pytest.raises(InputError, match="some runs failed"):
        plot.indices(failing, at={"u": 0.5})


def test_tornado_keeps_signs_and_marks_a_response_that_turns(ranks):
    ax = plot.prcc(ranks, "Y")
    assert rows(ax)[:2] == ["b", "a"]
    assert [np.sign(bar.get_width()) for bar in ax.containers[0]][:2] == [-1, 1]
    ax = plot.prcc(ranks, "bowl")
    assert [name for name, bar in zip(rows(ax), ax.containers[0], strict=True) if bar.get_hatch()] == ["a"]


def test_elasticities_are_ranked_by_size():
    ax = plot.elasticities({"small": 0.5, "none": 0.0, "large": -1.0})
    assert rows(ax) == ["large", "small"]
    assert [bar.get_width() for bar in ax.containers[0]] == [-1, 0.5]


def test_morris_plane_of_a_linear_function(make):
    study = {"seed": 1, "uncertain": studies.UNIFORM, "design": {"method": "morris", "n": 20}}
    ax = plot.morris(make(study | {"outputs": {"Y": "a + 2 * b"}}))
    points = np.array([line.get_xydata()[0] for line in ax.lines[:3]])
    assert legend(ax)[:3] == ["b", "a", "c"]
    assert points == pytest.approx(np.array([[2, 0], [1, 0], [0, 0]]), abs=1e-9)


def test_heat_map_has_each_pair_under_its_names(decay):
    ax = plot.interactions(decay, "product")
    columns, values = [label.get_text() for label in ax.get_xticklabels()], mesh(ax).get_array()
    found = {frozenset([rows(ax)[i], columns[j]]): values[i, j] for i, j in np.argwhere(~values.mask)}
    expected = {frozenset("ab"): 1 / 7, frozenset("ac"): 0, frozenset("bc"): 0}
    assert found == pytest.approx(expected, abs=0.03)


def test_indices_over_time_pass_from_the_start_to_the_rate(decay):
    ax = plot.indices_along(decay, "left")
    lines = dict(zip(legend(ax), (line.get_ydata() for line in ax.lines[::2]), strict=False))
    assert [lines["b"][0], lines["a"][0]] == pytest.approx([1, 0], abs=0.02)
    assert lines["a"][-1] > 0.9
    assert ax.get_xlabel() == "time (day)"


def test_convergence_ends_at_the_indices(linear):
    line = plot.convergence(linear).lines[0]
    assert line.get_xydata()[-1] == pytest.approx([4096, 0.8], abs=0.005)


def test_map_has_its_axes_the_right_way_round(linear):
    ax = plot.grid_map(linear)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("u\neffort", "v")
    expected = 1.5 - np.linspace(0, 2, 5) + np.array([[0], [1]])
    assert np.asarray(mesh(ax).get_array()) == pytest.approx(expected, abs=0.01)
    turned = mesh(plot.grid_map(linear, statistic="mean", x="v")).get_array()
    assert np.asarray(turned) == pytest.approx(expected.T, abs=0.01)


def test_frontier_is_where_the_closed_form_and_sweep_frontier_put_it(linear):
    u, v = contour(plot.exceedance(linear)).T
    ends = np.array([u[v.argmin()], u[v.argmax()]])
    assert ends == pytest.approx(3 - np.sqrt(0.2) - 2.2 + np.array([0, 1]), abs=0.01)
    assert ends == pytest.approx(sweep.frontier(linear)["frontier"].values, abs=0.002)


def test_exceedance_over_one_key_is_a_curve(linear):
    chances = plot.exceedance(linear, at={"v": 0}).lines[0].get_ydata()
    assert chances == pytest.approx([0.16, 0.0225, 0, 0, 0], abs=0.005)


def test_r0_colours_diverge_at_one_and_a_third_key_makes_facets(make):
    grid = {"u3": [0, 1], "u2": [0.9, 0, 0.5], "u1": [0, 0.2, 0.4, 0.8]}
    result = make({"model": "sirs_si_control", "grid": grid})
    axes = plot.grid_map(result)
    assert [ax.get_title() for ax in axes] == ["u3 = 0", "u3 = 1"]
    assert [mesh(ax).norm(1) for ax in axes] == pytest.approx([0.5, 0.5])
    assert np.asarray(mesh(axes[1]).get_array()) == pytest.approx(result["R0"].sortby("u2").values[1, ..., 0])
    u1, u2 = contour(axes[0]).T
    assert sweep.load_model("sirs_si_control").r0({"u1": u1, "u2": u2}).values == pytest.approx(1, abs=0.2)
    assert "u3 = 0" in texts(plot.grid_map(result, ax=pyplot.figure().gca()))


def test_failed_cells_are_blank_and_named(failing):
    ax = plot.grid_map(failing)
    assert mesh(ax).get_array().mask.tolist() == [[False, False, True]] * 2
    assert "failed" in legend(ax)


def test_fan_is_the_quantiles_of_the_exact_solution(decay):
    ax = plot.fan(decay)
    exact = (1 + decay["b"]) * np.exp(-decay["a"] * decay["time"])
    assert ax.lines[0].get_ydata() == pytest.approx(exact.median("sample").values, rel=0.01)
    times, heights = ax.collections[0].get_paths()[0].vertices.T
    ends = [heights[times == 2].min(), heights[times == 2].max()]
    assert ends == pytest.approx(exact.sel(time=2).quantile([0.05, 0.95]).values, rel=0.01)
    assert ax.get_ylabel() == "left (people)"


def test_response_has_a_line_for_each_value_of_the_other_key(linear):
    ax = plot.response(linear, "Y")
    assert legend(ax)[:2] == ["v = 0", "v = 1"]
    assert ax.lines[1].get_ydata() == pytest.approx(2.5 - np.linspace(0, 2, 5), abs=0.01)


def test_scatter_pairs_each_input_with_its_own_run(linear):
    b, a, _ = (np.asarray(ax.collections[0].get_offsets()) for ax in plot.scatter(linear, at={"u": 1}))
    assert len(np.unique(a[:, 0])) == len(a) == 1500
    assert a[:, 1] == pytest.approx(a[:, 0] + 2 * b[:, 0] - 1)


def test_histogram_has_the_shares_of_the_runs(linear):
    bars = plot.distribution(linear).patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(1)
    assert max(bar.get_height() / bar.get_width() for bar in bars) == pytest.approx(0.5, abs=0.05)


def test_pareto_front_is_the_cells_without_v(linear):
    u = np.linspace(0, 2, 5)
    for source in (linear, sweep.compare(linear)):
        front = plot.pareto(source).lines[0].get_xydata()
        assert front == pytest.approx(np.column_stack([u**2, 1.5 - u]), abs=0.01)


def test_schedule_steps_at_the_edges_of_its_intervals(scheduled):
    times, levels = plot.schedule(scheduled).lines[0].get_data()
    assert list(times) == [0, 1, 2, 3, 4]
    assert levels == pytest.approx([0.125, 0.375, 0.625, 0.875, 0.875], abs=0.01)


def test_branches_are_solid_where_stable_and_meet_at_the_fold(folded):
    ax = plot.bifurcation(folded)
    for style, sign in (("-", 1), ("--", -1)):
        r, x = np.concatenate([line.get_xydata() for line in ax.lines if line.get_linestyle() == style]).T
        assert x == pytest.approx(sign * np.sqrt(np.abs(r)), abs=1e-4)
        assert [r.min(), r.max()] == pytest.approx([0, 4], abs=1e-6)
    assert "fold" in legend(ax)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: plot.indices(r, "y"), 'Did you mean "Y"'),
        (lambda r: plot.indices(r, "cost"), "the same in every run"),
        (lambda r: plot.indices(r, at={"U": 1}), 'Did you mean "u"'),
        (lambda r: plot.indices(r, at={"u": 7}), "Choose from 0 to 2"),
        (lambda r: plot.indices(r["Y"]), "Give a whole result"),
        (lambda r: plot.prcc(r), "sweep.analyze"),
        (lambda r: plot.interactions(r), "second_order = true"),
        (lambda r: plot.fan(r), "series"),
        (lambda r: plot.exceedance(r, level=2), "Choose from: 2.2"),
        (lambda r: plot.grid_map(r, statistic=0.33), "not a stored summary"),
        (lambda r: plot.grid_map(r, x="a"), 'cannot be plotted along "a"'),
        (lambda r: plot.scatter(r, parameters="u"), "not an uncertain parameter"),
        (lambda r: plot.schedule(r), "`sweep optimize`"),
    ],
)
def test_a_plot_that_does_not_fit_says_what_would(linear, call, message):
    with pytest.raises(InputError, match=message):
        call(linear)
    assert not pyplot.get_fignums()


def test_dollars_and_underscores_are_drawn_as_written(hostile):
    found = drawn_texts(lambda: plot.indices_along(hostile))
    shown = {text._preprocess_math(text.get_text()) for text in found}
    assert {(studies.GROUP, False), ("_c", False), ("value\ncosts $5 or $x^$", False)} <= shown


@pytest.mark.parametrize("name", ["linear", "hostile", "scheduled"])
def test_no_text_overlaps(name, request):
    with selected(request.getfixturevalue(name)) as selection:
        found = {figure.name: overlaps(figure.draw) for figure in figures_of(selection, None)}
    assert found
    assert not any(found.values()), found


def test_the_check_for_overlaps_can_fail(linear):
    def crowded():
        ax = plot.indices(linear)
        ax.set_xticks([0.5, 0.505])
        return ax

    assert overlaps(crowded) == [("0.5", "0.505")]
