import re

import numpy as np
import pytest
from markupsafe import escape
from matplotlib import pyplot

import bayesmap as bm
from bayesmap.checks.charts import Rootogram, area_residuals
from tests.checks.simulated import counts, fitted


def test_the_figure_has_the_three_plots(lip_fits):
    figure = lip_fits["plain"].check().plot()
    assert [ax.get_title() for ax in figure.axes[:3]] == ["Rootogram", "Leave-one-out PIT", "Residuals"]
    assert np.mean([bar.get_height() for bar in figure.axes[1].containers[0]]) == pytest.approx(1)
    pyplot.close(figure)


def test_the_map_puts_each_residual_on_its_area(lip_cancer):
    graph = bm.Graph.from_polygons(lip_cancer, id="id")
    with pytest.warns(bm.DataWarning, match="without data"):
        model = bm.Model("observed ~ 1", lip_cancer[:0:-1], graph, "expected", area="id")
    check = model.fit(seed=1, progress=False).check()
    wanted = check.residuals.set_index("id")["residual"].reindex(graph.ids)
    assert area_residuals(check) == pytest.approx(wanted.to_numpy(), nan_ok=True)


def test_the_rootogram_keeps_a_suppressed_range_in_one_bar():
    data = counts(np.random.default_rng(1), np.zeros(100), 4.0)
    hidden = data["y"].between(1, 4)
    check = fitted("1", data.assign(y=data["y"].astype(str).mask(hidden, "1-4"))).check()
    chart = Rootogram.of(check)
    assert chart.labels[:3] == ["0", "1–4", "5"]
    assert (chart.top - chart.bottom)[1] ** 2 == pytest.approx(hidden.sum())
    with pytest.raises(bm.InputError, match="no polygons"):
        check.plot_residuals()


def test_the_report_warns_above_the_findings_when_a_check_fails(lip_fits, tmp_path):
    failing, passing = (
        lip_fits[name].report(tmp_path / "report.html").read_text(encoding="utf-8")
        for name in ("independent", "spatial")
    )
    assert failing.index("The model fails 1 of its 5 checks: spatial.") < failing.index('class="headline"')
    assert "The model fails" not in passing
    for label in ("Rootogram of the counts", "probability integral transform", "Map of the residuals"):
        assert label in passing


def test_the_report_keeps_three_digits_of_every_statistic_however_small(lip_fits, tmp_path):
    fit = lip_fits["spatial"]
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    for row in fit.check().table.drop("zeros").itertuples():
        cells = rf"{re.escape(escape(row.statistic))}</small></td>\s*<td>(.*?)</td>\s*<td>(.*?)</td>"
        shown = [float(cell) for cell in re.search(cells, page).groups()]
        assert shown == pytest.approx([row.observed, row.expected], rel=0.005)
