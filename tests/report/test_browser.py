"""The report as a reader uses it, in headless Chromium."""

import geopandas as gpd
import numpy as np
import pytest

from bayesmap.graph.geometry import projected
from bayesmap.report import scales, sections
from bayesmap.report.page import write_report
from tests.report.samples import HOSTILE, PHONE

pytestmark = pytest.mark.slow


@pytest.fixture
def opened(visit, tmp_path):
    return lambda fit, **device: visit(write_report(fit, tmp_path / "report.html"), **device)


def spot(page, fit, area, panel="mean"):
    """Where on the screen the inside of an area is, worked out from its polygon and the drawing's extent."""
    shapes = projected(fit.model.graph.geometry)
    inside = gpd.GeoSeries(shapes).representative_point().iloc[fit.model.graph.ids.index(area)]
    west, south, east, north = shapes.total_bounds
    page.locator(f"#map-{panel} .map").scroll_into_view_if_needed()
    box = page.evaluate(f"document.querySelector('#map-{panel} g').getBoundingClientRect().toJSON()")
    return (
        box["x"] + box["width"] * (inside.x - west) / (east - west),
        box["y"] + box["height"] * (north - inside.y) / (north - south),
    )


def fill_at(page, panel, place):
    return page.evaluate(
        """([panel, [x, y]]) => [...document.querySelector(`#map-${panel} g`).children]
        .filter((p) => p.isPointInFill(new DOMPoint(x, y).matrixTransform(p.getScreenCTM().inverse())))
        .map((p) => p.getAttribute("fill"))""",
        [panel, place],
    )


def column(page, key):
    position = page.locator(f"th[data-key='{key}']").evaluate("header => header.cellIndex")
    return page.locator(f"#results td:nth-child({position + 1})").all_text_contents()


def test_pointing_names_the_area_and_gives_its_interval(opened, scotland):
    page, risk = opened(scotland), scotland.risk().set_index("id")
    for area, name, panel in (
        ("2", "Banff-Buchan", "smr"),
        ("45", "Edinburgh", "mean"),
        ("27", "Nithsdale", "p_exceed"),
    ):
        page.mouse.move(*spot(page, scotland, area, panel))
        tip = page.inner_text("#tip")
        assert tip.startswith(name)
        assert "{mean:.2f} ({lower:.2f} to {upper:.2f})".format(**risk.loc[area]) in tip
    page.mouse.move(2, 2)
    assert page.is_hidden("#tip")


def test_each_area_has_the_colour_of_its_own_value(opened, scotland):
    page, risk = opened(scotland), scotland.risk().set_index("id")
    on_risk = scales.risk_scale(risk["mean"])
    for panel, scale in ("smr", on_risk), ("mean", on_risk), ("p_exceed", scales.exceedance_scale()):
        for area in risk.index[::7]:
            assert fill_at(page, panel, spot(page, scotland, area, panel)) == scale.fills(
                [risk.loc[area, panel]]
            )


def test_sorting_is_by_number_and_searching_by_name(opened, scotland):
    page, risk = opened(scotland), scotland.risk()
    assert column(page, "mean") == [f"{value:.2f}" for value in sorted(risk["mean"], reverse=True)]
    for descending in True, False:
        page.click("th[data-key='observed'] button")
        assert list(map(int, column(page, "observed"))) == sorted(risk["observed"], reverse=descending)
    page.click("th[data-key='id'] button")
    assert column(page, "id") == [str(number) for number in range(1, 57)]
    page.fill("#search", " GLAS")
    assert column(page, "name") == ["Glasgow"]
    page.fill("#search", "")
    page.check("#only-flagged")
    assert set(column(page, "id")) == set(risk["id"][risk["p_exceed"] >= 0.95])


def test_a_long_table_is_paged_and_printed_whole(opened, scotland, monkeypatch):
    monkeypatch.setattr(sections, "PAGE_ROWS", 25)
    page = opened(scotland)
    seen = column(page, "id")
    while page.is_enabled("#next"):
        page.click("#next")
        seen += column(page, "id")
    assert sorted(seen) == sorted(scotland.risk()["id"])
    assert page.inner_text("#showing") == "51 to 56 of 56 areas"
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert column(page, "id") == seen


def test_pointing_stays_true_after_zooming_and_dragging(opened, scotland):
    page = opened(scotland)
    page.get_by_role("button", name="Glasgow").click()
    assert page.inner_text("#tip").startswith("Glasgow")
    before = np.array(spot(page, scotland, "49"))
    page.mouse.move(*before)
    page.mouse.down()
    page.mouse.move(*(before + 40), steps=4)
    page.mouse.up()
    after = spot(page, scotland, "49")
    assert after == pytest.approx(before + 40, abs=2)
    page.mouse.move(after[0] + 1, after[1])
    assert page.inner_text("#tip").startswith("Glasgow")
    views = "new Set([...document.querySelectorAll('.map svg')].map((svg) => svg.getAttribute('viewBox')))"
    (zoomed,) = page.evaluate(f"[...{views}]")
    page.click("#zoom-reset")
    (whole,) = page.evaluate(f"[...{views}]")
    assert whole.startswith("0 0 ") and float(whole.split()[2]) > 2 * float(zoomed.split()[2])


def test_hostile_names_stay_text_and_hidden_counts_hidden(opened, awkward):
    page = opened(awkward)
    assert set(HOSTILE) <= set(column(page, "name"))
    assert page.locator("img").count() == 0 and page.title() != "run"
    page.mouse.move(*spot(page, awkward, "c"))
    tip = page.inner_text("#tip")
    assert tip.startswith(HOSTILE[2]) and "hidden (1" in tip and "Raw ratio" not in tip
    assert "Not converged" in tip
    for order in ["30", "12", "0"], ["0", "12", "30"]:
        page.click("th[data-key='observed'] button")
        assert column(page, "observed")[:3] == order
    page.fill("#search", "aguilas")
    assert column(page, "name") == ["Águilas"]


def test_choosing_a_period_repaints_the_maps(opened, panel):
    page, scale = opened(panel), scales.risk_scale(panel.risk()["mean"])
    assert page.input_value("#layer") == "2002"
    for year, ratios in ("2002", [1, np.nan]), ("2001", [4, 1]), ("2002", [1, np.nan]):
        page.select_option("#layer", year)
        assert [fill_at(page, "smr", spot(page, panel, area, "smr"))[0] for area in "af"] == scale.fills(
            ratios
        )
    page.mouse.move(*spot(page, panel, "f"))
    assert page.inner_text("#tip").split("\n") == ["f (2002)", "No row in the data"]


def test_a_phone_needs_no_sideways_scrolling_and_can_tap(opened, scotland, awkward):
    for fit, area, name in (scotland, "2", "Banff-Buchan"), (awkward, "f", "Plain"):
        page = opened(fit, **PHONE)
        page.touchscreen.tap(*spot(page, fit, area))
        assert page.inner_text("#tip").startswith(name)
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_maps_and_table_show_without_scripts(opened, scotland):
    page = opened(scotland, java_script_enabled=False)
    assert page.locator("#results tbody tr").count() == 56
    assert page.locator("#map-mean g").first.bounding_box()["height"] > 300
    assert page.is_hidden("#search")
