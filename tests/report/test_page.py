import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.report import wording
from bayesmap.report.content import Content
from bayesmap.report.findings import findings
from bayesmap.report.page import render_report
from tests.report.samples import HOSTILE, grid


def section(page, name):
    body = re.search(rf'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def report(fit, **options):
    return render_report(fit, **options).decode()


def test_it_opens_with_the_verdict_and_the_findings(scotland):
    page, risk = report(scotland), scotland.risk()
    assert re.findall(r'<section id="(\w+)"', page)[:3] == ["findings", "maps", "table"]
    opening = section(page, "findings")
    assert scotland.diagnose().verdict in opening
    assert f"higher than expected in {(risk['p_exceed'] >= 0.95).sum()} of 56 areas" in opening
    assert f"lower than expected in {(risk['p_exceed'] <= 0.05).sum()} areas" in opening
    assert f"{scotland.model.row_names[risk['mean'].argmax()]}, at {risk['mean'].max():.2f} times" in opening
    assert "536 cases" in opening and "Risk is higher where aff is higher." in opening
    assert 'class="caution"' not in page
    assert "Seed 1 " in section(page, "run") and f"bayesmap {bm.__version__}" in section(page, "run")
    assert "observed ~ Poisson(expected × risk)" in section(page, "model")


def test_covariates_are_ratios_per_unit_and_per_standard_deviation(scotland):
    text, slopes = section(report(scotland), "covariates"), scotland.parameter_draws("aff")
    limits = np.quantile(slopes, [0.5, 0.025, 0.975])
    assert "{:.3f} ({:.3f} to {:.3f})".format(*np.exp(limits)) in text
    assert "{:.2f} ({:.2f} to {:.2f})".format(*np.exp(limits * bm.datasets.scotland()["aff"].std())) in text


@pytest.mark.parametrize("threshold", [2, 50])
def test_the_threshold_reaches_every_part(scotland, threshold):
    page = report(scotland, threshold=threshold)
    flagged = (scotland.exceedance(threshold) >= 0.95).sum()
    claim = f"expected level in {flagged} of 56" if flagged else "No area has a risk that is clearly above 50"
    assert claim in section(page, "findings")
    assert f"Probability that risk is above {threshold}" in section(page, "maps")
    assert page.count('<tr class="flagged">') == flagged


@pytest.mark.parametrize(("name", "caution"), [("awkward", "Not converged"), ("panel", "Approximate")])
def test_a_doubtful_fit_says_so_beside_every_estimate(request, name, caution):
    page = report(request.getfixturevalue(name))
    for part in set(re.findall(r'<section id="(\w+)"', page)) - {"notes", "model", "run"}:
        assert caution in section(page, part)


def test_the_findings_of_a_panel_name_the_period(panel):
    opening = section(report(panel), "findings")
    assert "in 1 of 11 rows, one for each area and year" in opening and "It is a (2001), at" in opening


def test_users_text_is_never_markup(awkward):
    page = report(awkward, title=HOSTILE[0])
    assert page.count("<script") == 2 and "<img" not in page and "<b>x" not in page


def test_repairs_are_repeated_and_no_hidden_count_has_a_number(awkward):
    page = report(awkward)
    assert awkward.notes and all(section(page, "notes").count(note) == 1 for note in awkward.notes)
    assert "The count is hidden in 1 area and missing in 2 areas." in section(page, "findings")
    assert "42 cases in the known counts" in section(page, "findings")
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    hidden = {each["key"]: each["labels"][each["codes"][2]] for each in data["table"]["columns"]}
    assert hidden["observed"].startswith("hidden") and hidden["smr"] == hidden["predicted"] == wording.BLANK


@pytest.mark.filterwarnings("ignore::bayesmap.DataWarning", "ignore::bayesmap.ConvergenceWarning")
@pytest.mark.parametrize(
    ("formula", "rows", "options", "words"),
    [
        ("y ~ x", 6, {"expected": "n", "graph": None}, "without the areas' outlines"),
        ("y ~ x + iid(id)", 6, {"population": "n", "graph": None}, "Rate per 100,000"),
        ("y ~ bym2(id)", 6, {"trials": "n", "family": "binomial"}, "Probability of a case"),
        ("y ~ x + bym2(id)", 6, {"expected": "n", "family": "negative_binomial"}, "nb_shape"),
        ("y ~ 1", 6, {"expected": "n", "area": "id"}, "throughout"),
        ("y ~ sex + bym2(id)", 12, {"expected": "n"}, "<option>m</option>"),
        ("y ~ C(sex) + bym2(id)", 12, {"expected": "n"}, "sex = m"),
        ("y ~ x + bym2(id)", 120, {"expected": "n"}, "name the column of periods"),
        ("case ~ x + bym2(id)", 120, {"family": "bernoulli"}, "Odds ratio per unit"),
    ],
)
def test_every_shape_of_model_has_a_report(formula, rows, options, words):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": list("abcdef") * (rows // 6), "x": rng.normal(size=rows), "n": 20})
    data = data.assign(
        y=rng.integers(5, 20, rows), case=rng.integers(0, 2, rows), sex=np.where(data.index < 6, "f", "m")
    )
    options = {"graph": bm.Graph.from_polygons(grid(3, 2), id="id"), **options}
    page = report(bm.Model(formula, data, **options).fit(draws=20, seed=1, progress=False))
    assert words in html.unescape(page)
    assert not re.search(r"\bnan\b|\bNone\b(?! reaches)|<NA>", page)


def test_people_are_shown_by_area():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": rng.choice(list("abcde"), 600), "x": rng.normal(size=600)})
    data["case"] = (rng.random(600) < np.where(data["id"] == "b", 0.6, 0.2)).astype(int)
    with pytest.warns(bm.DataWarning, match="without data"):
        model = bm.Model(
            "case ~ x + bym2(id)", data, bm.Graph.from_polygons(grid(3, 2), id="id"), family="bernoulli"
        )
    fit = model.fit(method="laplace", seed=1, progress=False)
    shown, people = Content(fit, 1.0).risk.set_index("id"), fit.risk().groupby("id")
    assert shown["mean"].to_dict() == pytest.approx(people["mean"].mean().to_dict())
    assert shown["observed"].dropna().to_dict() == data.groupby("id")["case"].sum().to_dict()
    page = report(fit)
    assert "in 1 of 6 areas" in section(page, "findings") and "It is b, at" in section(page, "findings")
    assert 'id="map-mean"' in page


def test_a_huge_ratio_on_a_tiny_expected_count_is_questioned():
    data = pd.DataFrame({"id": list("abcd"), "y": [30, 9, 12, 10], "e": [0.05, 10, 10, 10]})
    fit = bm.Model("y ~ iid(id)", data, expected="e").fit(method="laplace", seed=1, progress=False)
    assert "only 0.0500 expected cases" in findings(Content(fit, 1.0))[0].detail


def test_a_square_does_not_get_a_direction_of_its_own():
    x = np.linspace(-2, 2, 30)
    data = pd.DataFrame({"x": x, "y": np.round(100 * np.exp(0.3 * x - 0.4 * x**2)), "e": 100})
    fit = bm.Model("y ~ x + I(x**2)", data, expected="e").fit(seed=1, progress=False)
    claims = [finding.claim for finding in findings(Content(fit, 1.0))]
    assert "Risk varies with x." in claims and not any("is higher" in claim for claim in claims)


@pytest.mark.parametrize(
    ("written", "text"),
    [
        (wording.chance(0.9499), "94%"),
        (wording.chance(0.95), "95%"),
        (wording.chance(1.0), ">99%"),
        (wording.ratio(0.001), "<0.01"),
        (wording.number(999.7), "1,000"),
        (wording.r_hat(1.0099), "1.009"),
        (wording.close_ratios(1.000004, 1.000001, 1.000007), "1.0000040 (1.0000010 to 1.0000070)"),
    ],
)
def test_rounding_never_misleads(written, text):
    assert written == text
