"""The atlas as a reader uses it, in headless Chromium."""

import itertools

import numpy as np
import pytest

import bayesmap as bm
from bayesmap.report import scales, wording
from tests import several
from tests.report.samples import HOSTILE, PHONE

slow = pytest.mark.slow
MAP = "#atlas [data-view='{}'] [data-disease='{}']"


@pytest.fixture
def opened(visit, tmp_path):
    return lambda fits, **device: visit(bm.atlas(fits, tmp_path / "atlas.html"), **device)


def fills(page, figure, painting=0):
    """The colour at the middle of each of the 36 squares, from a00 on."""
    return page.eval_on_selector(
        figure,
        """(figure, painting) => Array.from({length: 36}, (_, area) => {
          const place = new DOMPoint(100 + (area % 6 + .5) * 1e4 / 6, 100 + (5.5 - Math.floor(area / 6)) * 1e4 / 6);
          const paths = [...figure.querySelectorAll("[data-painting]")[painting].children];
          return paths.filter((path) => path.isPointInFill(place)).map((path) => path.getAttribute("fill")).join();
        })""",
        painting,
    )


def spot(page, figure, area):
    page.locator(f"{figure} .map").scroll_into_view_if_needed()
    box, (row, column) = page.locator(f"{figure} g").first.bounding_box(), divmod(int(area[1:]), 6)
    return box["x"] + box["width"] * (column + 0.5) / 6, box["y"] + box["height"] * (5.5 - row) / 6


def rows(page, table):
    return page.eval_on_selector_all(
        f"{table} tbody tr", "rows => rows.map((row) => [...row.cells].map((cell) => cell.innerText))"
    )


def likeliest(page):
    if page.is_visible("#more"):
        page.click("#more")
    return {row[0]: row[1] for row in rows(page, "#likeliest")}


def tick(page, code, ticked):
    page.set_checked(f"#atlas [name='disease'][value='{code}']", ticked)


def test_the_maps_share_a_scale_and_a_click_gives_the_profile(opened, joint):
    page, risk = opened(joint), joint.risk().sort_values(["disease", "id"])
    on = {"mean": scales.risk_scale(risk["mean"]), "p_exceed": scales.exceedance_scale()}
    page.check("[name='view'][value='smr']")
    for view, scale in (on | {"smr": on["mean"]}).items():
        for code, (_, own) in enumerate(risk.groupby("disease")):
            assert fills(page, MAP.format(view, code)) == scale.fills(own[view])
    page.mouse.click(*spot(page, MAP.format("p_exceed", 2), "a13"))
    assert page.inner_text("#area-name") == "a13" and page.inner_text("#tip").startswith("a13\nskin")
    for shown, row in zip(rows(page, "#area-table"), risk.query("id == 'a13'").itertuples(), strict=True):
        assert shown[0] == f"{row.disease}\n{wording.number(row.rate)} per 100,000"
        assert shown[2] == f"{row.mean:.2f}\n{row.lower:.2f} to {row.upper:.2f}"
        assert shown[3:] == [wording.chance(row.p_exceed), f"{row.observed}\n{row.expected:.1f}"]


def test_the_joint_probability_is_that_of_the_fit_for_any_choice(opened, joint):
    page = opened(joint)
    for names, least in (
        (several.NAMES, 1),
        (several.NAMES, 2),
        (several.NAMES[:2], 2),
        (several.NAMES[1:], 1),
    ):
        for code, name in enumerate(several.NAMES):
            tick(page, code, name in names)
        page.select_option("#at-least", value=str(least))
        table = joint.joint_exceedance(names, at_least=least).set_index("id")["p_joint"].sort_index()
        assert likeliest(page) == dict(table.map(wording.chance))
        assert fills(page, "#joint figure") == scales.joint_scale().fills(table)
    assert page.locator("#atlas [data-view='mean'] h4:visible").all_inner_texts() == several.NAMES[1:]
    tick(page, 1, False)
    tick(page, 2, False)
    assert page.is_visible("#no-choice") and page.is_hidden("#likeliest")


@slow
def test_separate_fits_are_combined_as_unrelated_and_marked(opened, apart):
    page, fits = opened(apart | {"again": apart["lung"]}), [*apart.values(), apart["lung"]]
    chances = np.array([fit.risk().set_index("id")["p_exceed"].sort_index()[:30] for fit in fits])
    page.select_option("#at-least", value="2")
    highs = [np.array(each)[:, None] for each in itertools.product([0, 1], repeat=3) if sum(each) >= 2]
    expected = sum(np.where(high, chances, 1 - chances).prod(axis=0) for high in highs)
    shown = [float(text.strip("<>%")) for _, text in sorted(likeliest(page).items())]
    assert shown == pytest.approx(100 * expected, abs=1.05)
    assert (
        fills(page, "#joint figure")[30:] == fills(page, MAP.format("mean", 0))[30:] == [scales.NO_VALUE] * 6
    )
    page.mouse.click(*spot(page, MAP.format("mean", 1), "a33"))
    assert "Approximate" not in page.inner_text("#tip")
    assert rows(page, "#area-table")[0] == ["liver approximate", "No row in the data"]


@slow
def test_a_period_changes_the_maps_the_profile_and_the_joint_probability(opened, yearly):
    page, risk, joint = opened(yearly), yearly.risk().sort_values("id"), yearly.joint_exceedance()
    assert page.input_value("#layer") == "11"
    page.mouse.click(*spot(page, MAP.format("mean", 0), "a20"))
    tick(page, 1, False)
    for year in 9, 11:
        page.select_option("#layer", str(year))
        tick(page, 1, True)
        own = risk.query("year == @year and disease == 'lung'").set_index("id")
        assert fills(page, MAP.format("mean", 1)) == scales.risk_scale(risk["mean"]).fills(own["mean"])
        assert page.inner_text("#area-name") == f"a20, {year}"
        assert rows(page, "#area-table")[1][2].startswith(f"{own['mean']['a20']:.2f}")
        assert likeliest(page) == dict(
            joint.query("year == @year").set_index("id")["p_joint"].map(wording.chance)
        )
    lines = page.eval_on_selector_all(
        "#area-trends .line", "lines => lines.map((line) => line.getAttribute('d'))"
    )
    liver, lung = (np.diff(list(map(float, line[1:].split()[1::2]))) for line in lines)
    assert (
        len(liver) == 2 and (liver < 0).all() and (lung > 0).all()
    )  # Heights are measured down from the top.


@slow
def test_the_shared_and_specific_maps_are_those_of_the_fit(opened, yearly):
    page, parts = opened(yearly), yearly.parts().fillna({"disease": ""}).sort_values("id")
    for place, (_, own) in enumerate(parts.groupby("disease")):
        figure = f"#parts [data-view='p_exceed'] [data-part='{place}']"
        assert fills(page, figure) == scales.exceedance_scale().fills(own["p_exceed"])
    page.mouse.click(*spot(page, figure, "a05"))
    means = parts.query("id == 'a05'").sort_values("disease")["mean"].map("{:.2f}".format)
    assert [row[1].split()[0] for row in rows(page, "#area-parts")] == list(means)
    assert "Specific to lung" in page.inner_text("#tip") and means.iloc[-1] in page.inner_text("#tip")


@slow
def test_hostile_names_stay_text_and_hidden_counts_hidden(opened, gappy):
    page = opened(gappy)
    code = page.evaluate("data.atlas.diseases").index(HOSTILE[0])
    assert fills(page, MAP.format("p_exceed", code), 1)[:4] == [
        "url(#hidden-count)",
        *["url(#no-count)"] * 2,
        "",
    ]
    for area, name, count in ("a00", HOSTILE[0], "hidden (1 to 9)"), ("a02", HOSTILE[2], "no count"):
        page.mouse.click(*spot(page, MAP.format("mean", code), area))
        tip, row = page.inner_text("#tip"), rows(page, "#area-table")[code]
        assert page.inner_text("#area-name") == f"{name} ({area})" and row[0] == HOSTILE[0]
        assert row[4].startswith(count) and count in tip and "Raw ratio" not in tip and "Not converged" in tip
    assert page.locator("img, i").count() == 0 and page.title() != "run"


@slow
def test_the_keyboard_finds_an_area_walks_to_its_neighbour_and_moves_the_maps(opened, gappy):
    page = opened(gappy)
    keys = page.keyboard
    page.focus("#search")
    keys.type("nowhere")
    assert "No area" in page.inner_text("#found")
    for typed, name in ("place 7", "Place 7 (a07)"), ("a31", "Place 31 (a31)"), ("AGUIL", "Águilas (a04)"):
        page.fill("#search", typed)
        keys.press("Enter")
        assert page.inner_text("#area-name") == name
    keys.press("Tab")
    neighbour = page.evaluate("document.activeElement.textContent")
    keys.press("Enter")
    assert neighbour in (HOSTILE[3], "Place 5", "Place 9", "Place 10", "Place 11")
    assert page.inner_text("#area-name").startswith(neighbour)
    page.focus("#atlas [name='disease']")
    keys.press("Space")
    assert page.is_hidden(MAP.format("mean", 0))
    page.focus(f"{MAP.format('mean', 1)} .map")
    keys.press("+")
    keys.press("ArrowRight")
    views = page.eval_on_selector_all(".map svg", "all => all.map((svg) => svg.getAttribute('viewBox'))")
    assert set(views) == {"3570 2550 5100 5100"}


@slow
def test_a_phone_needs_no_sideways_scrolling_and_can_tap(opened, joint, yearly, gappy):
    for fit in joint, yearly, gappy:
        page = opened(fit, **PHONE)
        page.touchscreen.tap(*spot(page, MAP.format("mean", 1), "a08"))
        page.tap("#to-profile")
        assert (
            "a08" in page.inner_text("#area-name")
            and 0 < page.locator("#area-name").bounding_box()["y"] < 740
        )
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.eval_on_selector("#area-table", "table => table.offsetWidth") <= 360 - 32


@slow
def test_print_has_the_chosen_maps_and_the_profile_but_no_menus(opened, yearly):
    page = opened(yearly, viewport={"width": 690, "height": 1000})
    page.emulate_media(media="print")
    assert page.locator(".map:visible").count() == 2 * 2 + 1 + 2 * 3
    assert page.is_visible("#area-table") and page.locator("input:visible, .menu:visible").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 690


@slow
def test_the_risks_and_the_correlations_show_without_scripts(opened, joint):
    page, risk = opened(joint, java_script_enabled=False), joint.risk().sort_values("id")
    assert page.locator(".map:visible").count() == 3 and page.locator("#correlations tbody tr").count() == 3
    expected = scales.risk_scale(risk["mean"]).fills(risk.query("disease == 'skin'")["mean"])
    assert fills(page, MAP.format("mean", 2)) == expected and page.is_hidden("#profile")


@slow
def test_a_fit_without_polygons_has_its_profiles_and_joint_probabilities(opened):
    graph = bm.Graph.from_edges(bm.Graph.from_polygons(several.squares(), id="id").to_edges())
    fit = several.fitted(several.SHARED, several.counts(several.NAMES[:2]), map=None, graph=graph, draws=20)
    page = opened(fit)
    assert likeliest(page) == dict(fit.joint_exceedance().set_index("id")["p_joint"].map(wording.chance))
    page.locator("#likeliest").get_by_role("button", name="a17").click()
    assert page.inner_text("#area-name") == "a17" and len(rows(page, "#area-parts")) == 3
