import numpy as np
import pytest
from made_up import GRID, failed, results_of, runs
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ol2r_env.report import figures
from ol2r_env.report.charts import curve_chart
from ol2r_env.report.view import View


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_plot_returns_axes_with_the_mean_curves():
    results = results_of(
        runs("mgd", [0.1, 0.3, 0.5, 0.7]), runs("cps", 0.2), protocol={"cutoff": 3}
    )
    axes = results.plot()
    assert axes.get_ylabel() == "Offline NDCG@3" and axes.lines[0].get_label() == "MGD"
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [[0, 0.1], [10, 0.2], [20, 0.4]])
    alone = results.select(agent="cps").plot("online", log_x=True)
    assert alone.get_xscale() == "log" and list(alone.lines[0].get_xdata()) == [10, 20]
    assert alone.lines[0].get_color() == axes.lines[1].get_color()
    results.select(agent="mgd").plot(ax=(shared := Figure().subplots()))
    results.select(agent="cps").plot(ax=shared)
    assert shared.get_ylim()[1] > 0.4 and len(shared.get_legend().get_texts()) == 2


def test_plot_marks_what_lacks_runs_in_the_callers_axes():
    results = results_of(
        runs("mgd", 0.4),
        runs("_$\\bad$", 0.5) + runs("_$\\bad$", 0.5, "navigational", keys=GRID[:1]),
        failed("dbgd"),
    )
    given = Figure().subplots(1, 2)
    first, second = results.plot(ax=given)
    assert first is given[0] and [text.get_text() for text in second.texts] == ["†"]
    labels = [text.get_text() for text in first.get_legend().get_texts()]
    assert labels == ["MGD", "_$\\bad$ †", "DBGD (failed)"] and not first.texts
    FigureCanvasAgg(first.figure).draw()
    with pytest.raises(ValueError, match="need 2 axes"):
        results.plot(ax=first)
    with pytest.raises(ValueError, match="metric must be one of online"):
        results.plot("best")
    with pytest.raises(ValueError, match="boom"):
        results.select(agent="dbgd").plot()


@pytest.mark.parametrize("users", [1, 3, 10])
def test_nothing_is_cut_off_or_overlaps_at_either_width(users):
    agents = ["nsgd", "cascade-lin-ucb", "mgd(alpha=0.03,init=zero,m=9,projection=True,delta=2)"]
    names = [f"position-biased(eta={eta})" for eta in range(users)]
    groups = [runs(agent, 0.4, user) for user in names for agent in agents]
    results = results_of(*groups, runs("cps", 0.5, names[0], keys=GRID[:1]))
    chart, figure = curve_chart(View.of(results), "offline"), Figure()
    with figures.style():
        figures.draw(chart, [figure.add_axes((0, 0, 1, 1)) for _ in chart.panels])
        for width in (7, 3.3):
            figures.arrange(chart, figure, width)
            renderer = FigureCanvasAgg(figure).get_renderer()
            legend, note, *panels = (
                part.get_tightbbox(renderer)
                for part in (*figure.legends, *figure.texts, *figure.axes)
            )
            assert figure.get_figwidth() == width and not figure.get_suptitle()
            for box in (legend, note, *panels):
                assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
            assert not any(legend.overlaps(box) for box in (note, *panels))


def test_plot_keeps_what_the_backend_sets_with_its_first_figure(monkeypatch):
    def figure(**options):
        pyplot.rcParams["interactive"] = True  # As Jupyter's backend does.
        return Figure(**options)

    monkeypatch.setattr(pyplot, "figure", figure)
    with pyplot.rc_context():
        results_of(runs("mgd", 0.4)).plot()
        assert pyplot.isinteractive() and pyplot.rcParams["text.parse_math"]
