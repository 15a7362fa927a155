"""The surveillance report as a reader uses it, in headless Chromium."""

import numpy as np
import pytest

import bayesmap as bm
from tests.report.samples import HOSTILE
from tests.surveillance.samples import AREAS, LATE, WEEKS, late_cases, outbreak, sparse

pytestmark = pytest.mark.slow


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report, and afterwards requires that it raised no error and fetched nothing."""
    faults, context = [], browser.new_context()

    def open_report(result, width=1280):
        address, page = result.report(tmp_path / "report.html").as_uri(), context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.goto(address)
        return page

    yield open_report
    context.close()
    assert faults == []


def click_square(page, column, row):
    """By its place on the screen. Rows count from the bottom."""
    page.locator("#map-map .areas").scroll_into_view_if_needed()
    box = page.locator("#map-map .fills").bounding_box()
    page.mouse.click(box["x"] + box["width"] * (column + 0.5) / 5, box["y"] + box["height"] * (3.5 - row) / 4)


def test_the_slider_moves_the_maps_through_the_weeks(opened, found):
    page, tallies, fills = opened(found), [], []
    page.focus("#slider")
    for week in WEEKS[::-1]:
        assert page.inner_text("#period") == week
        tallies.append(page.get_attribute("#map-baseline .alarmed", "d").count("M"))
        assert page.inner_text("#map-baseline .tally") == f"{tallies[-1]} with an alarm"
        assert page.inner_text("#map-map .tally") == f"{tallies[-1]} standing out"
        fills.append(page.get_attribute("#map-baseline [data-area='19']", "fill"))
        page.keyboard.press("ArrowLeft")
    assert tallies == [2, 2, 2, 1, 0, 0, 0, 0] and fills[0] not in fills[1:]


def test_a_click_shows_the_areas_counts_against_expectation(opened, found):
    page = opened(found)
    click_square(page, 0, 0)
    assert "Town 0, 2021-W08: 10 cases, against a baseline of 10" in page.inner_text("#reading")
    heights = page.eval_on_selector_all("#series .count", "bars => bars.map(bar => bar.getBBox().height)")
    assert [round(10 * each / heights[0]) for each in heights] == [10] * 5 + [60, 60, 10]
    assert page.locator("#series circle").count() == 3
    click_square(page, 4, 3)
    assert page.inner_text("#reading").startswith(f"{HOSTILE[3]}, 2021-W08: 60 cases")
    assert all(word in page.inner_text("#reading") for word in (": alarm.", ": stands out."))
    page.click("#answer-map summary:text('figures')")
    page.click("#answer-map button:text('Town 1')")
    assert page.inner_text("#reading").startswith("Town 1, 2021-W08: 60 cases")


def bands_and_chart(page, chart):
    """The top and the bottom of each band, and the chart's height, in its own units."""
    ends = page.eval_on_selector_all(
        f"{chart} .band", "bands => bands.map(band => band.getBBox()).map(box => [box.y, box.y + box.height])"
    )
    return np.array(ends), page.eval_on_selector(chart, "chart => chart.viewBox.baseVal.height")


def test_a_band_that_dwarfs_the_counts_still_fits_its_chart(opened, found):
    page = opened(found)
    page.evaluate("data.watch.forecast[0].forEach((figures, later) => { figures[2] = later ? 20 : 1000; })")
    click_square(page, 0, 0)
    ends, height = bands_and_chart(page, "#series")
    assert 0 <= ends.min() < 0.15 * height and ends.max() <= height
    assert "Square-root scale" in page.text_content("#series")
    assert page.locator("#series .count").first.bounding_box()["height"] > 10


@pytest.mark.parametrize("width", [1280, 380])
def test_reported_nowcast_and_forecast_counts_are_one_curve(opened, quick, width):
    result = quick(late_cases(), **LATE, cases=None, population=None)
    page = opened(result, width)
    page.select_option("#area", "0")
    curves = {"#total-curve svg": result.outlook.curve(), "#series": result.outlook.curve(0)}
    for chart, curve in curves.items():
        ends, height = bands_and_chart(page, chart)
        assert ends.min() >= 0 and ends.max() <= height
        assert (
            page.locator(f"{chart} .band.nowcast").count() and page.locator(f"{chart} .band.forecast").count()
        )
        assert page.get_attribute(f"{chart} .middle", "d").count("M") == 1
        heights = page.eval_on_selector_all(
            f"{chart} circle", "dots => dots.map(dot => dot.cy.baseVal.value)"
        )
        assert np.corrcoef(heights, curve.query("kind != 'reported'")["middle"])[0, 1] < -0.999
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_pages_of_a_nowcast_and_a_backtest_keep_names_as_text(opened):
    with pytest.warns(bm.DataWarning):
        made = bm.nowcast(late_cases().replace({"id": {"a": "t", "t": "a"}}), **LATE, map=AREAS, seed=1)
        tested = bm.backtest(late_cases(), **LATE, span="2021-W20:2021-W22", ahead=1, seed=1)
    page = opened(made)
    assert HOSTILE[3] in page.inner_text("#curve table") and page.locator(".curves svg").count() == 6
    assert opened(tested).locator("#backtest svg .band").count() == 4


def test_a_black_cell_of_the_heat_map_leads_to_its_alarm(opened, found):
    page = opened(found)
    reds = page.evaluate(
        "[...document.querySelector('canvas').getContext('2d').getImageData(0, 0, 8, 20).data]"
    )[::4]
    black = [divmod(place, 8) for place, red in enumerate(reds) if red == 0]
    (row,) = (row for row, week in black if week == 4)
    box = page.locator("canvas").bounding_box()
    page.click("canvas", position={"x": box["width"] * 4.5 / 8, "y": box["height"] * (row + 0.5) / 20})
    assert len(black) == 7 and page.inner_text("#reading").startswith("Town 4, 2021-W05: 60 cases")


def test_hidden_counts_are_ranges_on_the_screen_and_in_the_data(opened, quick):
    page = opened(quick(sparse([3, 2, 4]), hide_below=5), width=360)
    click_square(page, 2, 0)
    assert "Town 2, 2021-W08: 1 to 4 cases" in page.inner_text("#reading")
    assert page.locator("#series .range").count() == 8
    assert set(page.evaluate("data.watch.counts")) == {10, 60, "1 to 4"}
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_each_alarm_has_its_chart_and_its_place_on_the_map(opened, found):
    page = opened(found, width=360)
    assert page.locator(".signal h3").count() == 2 and page.locator(".locator .raised use").count() == 2
    bars = page.locator(".signal", has_text="Town 1").locator(".course .raised title").all_text_contents()
    assert bars == ["2021-W06: 10", "2021-W07: 60", "2021-W08: 60"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("options", [{"by": "disease"}, {"replay": "2021-W06:2021-W08"}], ids=str)
def test_lists_show_their_alarms_as_text(opened, quick, options):
    page = opened(quick(outbreak().assign(disease=HOSTILE[0]), **options), width=360)
    assert (
        HOSTILE[3] in page.inner_text("main") and page.evaluate("document.documentElement.scrollWidth") <= 360
    )
