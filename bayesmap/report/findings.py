"""The results in plain words."""

from dataclasses import dataclass

import numpy as np

from bayesmap.errors import counted, listing
from bayesmap.report import effects, panel_findings, wording
from bayesmap.report.content import Content, Effect
from bayesmap.report.diseases import together
from bayesmap.report.measure import level_text as level_text
from bayesmap.report.rows import Count
from bayesmap.report.scales import FLAG
from bayesmap.results.summaries.weighing import unadjusted_ages

_NAMED = 3
_MOST_EFFECTS = 4
# A relative risk past which a faulty population is likelier than a real excess.
_IMPLAUSIBLE = 20


@dataclass(frozen=True)
class Finding:
    """A claim, and the figures behind it."""

    claim: str
    detail: str


def findings(content: Content) -> list[Finding]:
    """The main finding first."""
    main = [rates := standardised(content), raised(content)]
    if content.diseases is not None:
        main += [Finding(*each) for each in together.findings(content, content.diseases)]
    # Against one rate for all ages, every area's old are high and its young are low.
    if not (rates and unadjusted_ages(content.model)):
        spread = _spread if content.measure.is_ratio else _spread_of_values
        main += [
            *(Finding(*each) for each in panel_findings.findings(content)),
            _lowered(content),
            spread(content),
        ]
    further = [
        *covariate_findings(content),
        *(Finding(*each) for each in effects.findings(content)),
        unseen(content),
    ]
    return [finding for finding in (*main, *further) if finding is not None]


def standardised(content: Content) -> Finding | None:
    found = content.supplement and content.supplement.finding()
    return Finding(*found) if found else None


def covariate_findings(content: Content) -> list[Finding]:
    """The clearest effects, and then those that are not clear."""
    measure = content.measure
    clear = [
        each for each in content.effects if not each.per_step[1] <= measure.no_effect <= each.per_step[2]
    ]
    clear.sort(key=lambda each: -abs(np.log(each.per_step[0]) if measure.is_ratio else each.per_step[0]))
    unclear = [effect.label for effect in content.effects if effect not in clear]
    found = [_effect(content, effect) for effect in clear[:_MOST_EFFECTS]]
    if len(clear) > _MOST_EFFECTS:
        rest = listing(effect.label for effect in clear[_MOST_EFFECTS:])
        found.append(
            Finding(
                f"{measure.subject} also varies with {rest}.", "The section on covariates has the figures."
            )
        )
    if clear:
        warning = "This is an association" if len(clear) == 1 else "These are associations"
        found.append(Finding((last := found.pop()).claim, f"{last.detail} {warning}, not proof of a cause."))
    if unclear:
        detail = f"The 95% interval of the {content.model.family.ratio_name} includes {measure.no_effect:g}."
        found.append(Finding(f"There is no clear link with {listing(unclear)}.", detail))
    return found


def raised(content: Content) -> Finding:
    """The rows whose risk is very probably above the threshold."""
    risk, unit = content.risk, content.unit
    chances = risk["p_exceed"].to_numpy(dtype=float)
    flagged = np.flatnonzero(chances >= FLAG)
    measure = content.measure
    level = measure.side(content.threshold, above=True)
    scarce = "few cases" if measure.is_ratio else "noisy data"
    if not len(flagged):
        best = int(np.argmax(chances))
        return Finding(
            f"No {unit} has a {'risk' if measure.is_ratio else 'value'} that is clearly {level}.",
            f"None reaches a probability of {FLAG:.0%}. The nearest is {content.row_label(best)}, at "
            f"{wording.chance(chances[best])}. With {scarce}, a real excess can go unseen.",
        )
    highest = flagged[np.argsort(-risk["mean"].to_numpy()[flagged], kind="stable")[:_NAMED]]
    first, others = int(highest[0]), [content.row_label(row) for row in highest[1:]]
    detail = f"The probability of that is at least {FLAG:.0%}"
    detail += " in each. The highest of these is " if others else ". It is "
    detail += f"{content.row_label(first)}, at {risk_text(content, first)}"
    detail += f", followed by {listing(others)}." if others else "."
    expected = risk["expected"].iloc[first]
    if measure.is_ratio and expected < 1 and risk["mean"].iloc[first] > _IMPLAUSIBLE:
        detail += f" The highest rests on only {wording.number(expected)} expected cases: check that."
    if (false := round(float((1 - chances[flagged]).sum()))) >= 1:
        detail += f" The model expects about {false:,} of the {len(flagged):,} to be flagged wrongly."
    if unadjusted_ages(content.model):
        detail += " Every age is set against one overall rate, so this mostly reflects age."
        detail += " To compare places, ask for standardised rates." * (standardised(content) is None)
    return Finding(
        f"{measure.subject} is very probably {level} in {len(flagged):,} of {_all_rows(content)}.", detail
    )


def _lowered(content: Content) -> Finding | None:
    chances = content.risk["p_exceed"].to_numpy(dtype=float)
    low = np.flatnonzero(1 - chances >= FLAG)
    if not len(low):
        return None
    lowest = int(low[np.argmin(content.risk["mean"].to_numpy()[low])])
    level = content.measure.side(content.threshold, above=False)
    detail = f"The lowest of these is {content.row_label(lowest)}, at {risk_text(content, lowest)}."
    if undecided := len(chances) - len(low) - int((chances >= FLAG).sum()):
        detail += f" For {counted(undecided, content.unit)} the data do not settle it either way."
    return Finding(
        f"{content.measure.subject} is very probably {level} in {counted(len(low), content.unit)}.", detail
    )


def _spread(content: Content) -> Finding:
    smoothed, raw = content.risk["mean"], content.risk["smr"].dropna()
    detail = "A value of 1 means as many cases as expected, and 2 means twice as many."
    if len(raw):
        detail += (
            f" The raw ratios of observed to expected cases run from {wording.ratio(raw.min())} to "
            f"{wording.ratio(raw.max())}, but where cases are few they owe much to chance."
        )
    if content.sums_people:
        detail += " An area's risk is the mean over its people, against the share of cases in all the data."
    if content.n_without_mean:
        detail += (
            f" In {counted(content.n_without_mean, content.unit)} the model allows risks so high that their "
            "mean is infinite, and this page shows the median."
        )
    low, high = wording.ratio(smoothed.min()), wording.ratio(smoothed.max())
    span = f"is {low} throughout" if low == high else f"runs from {low} to {high}"
    return Finding(f"The smoothed relative risk {span}.", detail)


def _spread_of_values(content: Content) -> Finding:
    smoothed, raw, write = content.risk["mean"], content.risk["smr"].dropna(), content.measure.write
    detail = "Every figure is in the units of the data."
    if len(raw):
        detail += (
            f" The observed {'averages' if content.sums_people else 'values'} run from {write(raw.min())} to "
            f"{write(raw.max())}, but they owe part of that to chance. The overall mean, "
            f"{write(content.measure.centre)}, is the plain average of the data's rows."
        )
    if content.sums_people:
        detail += " An area's value is the mean over its rows."
    low, high = write(smoothed.min()), write(smoothed.max())
    span = f"is {low} throughout" if low == high else f"runs from {low} to {high}"
    return Finding(f"The smoothed value {span}.", detail)


def _effect(content: Content, effect: Effect) -> Finding:
    measure = content.measure
    direction = "higher" if effect.per_step[0] > measure.no_effect else "lower"
    ratio = f"the {content.model.family.ratio_name} is {measure.write_effect(*effect.per_step)}"
    if effect.is_level:
        claim, detail = (
            f"{measure.subject} is {direction} for {effect.label}.",
            f"Against the reference level, {ratio}.",
        )
    else:
        claim = f"{measure.subject} is {direction} where {effect.label} is higher."
        detail = f"For a rise of {effect.step_text}, one standard deviation, {ratio}."
    if _entangled(content, effect.name):
        claim = f"{measure.subject} varies with {effect.label}."
        detail += " It shares a column with other coefficients, so read them together."
    return Finding(claim, detail)


def _entangled(content: Content, name: str) -> bool:
    """Whether a slope is one of several for a column, as with a square, so that its sign alone misleads."""
    products = content.model.parsed.covariates
    columns = [{column for each in product for column in each.calculation.columns} for product in products]
    shared = {
        each.text
        for product, own in zip(products, columns, strict=True)
        if sum(bool(own & other) for other in columns) > 1
        for each in product
    }
    return any(name == text or name.startswith((f"{text}[", f"{text}:")) for text in shared)


def unseen(content: Content) -> Finding | None:
    hidden, absent = (int((content.kinds == kind).sum()) for kind in (Count.HIDDEN, Count.ABSENT))
    claims, details = [], []
    if hidden:
        claims.append(f"hidden in {counted(hidden, content.unit)}")
        details.append("For a hidden count the model uses only the range in which it lies.")
    if absent:
        claims.append(f"missing in {counted(absent, content.unit)}")
        lacking = "count, the risk" if content.measure.is_ratio else "value, the estimate"
        details.append(f"Where there is no {lacking} is a prediction from the rest of the data.")
    return (
        Finding(f"The {content.measure.datum} is {listing(claims)}.", " ".join(details)) if claims else None
    )


def _all_rows(content: Content) -> str:
    total = counted(len(content.risk), content.unit)
    return total if content.keys == content.unit else f"{total}, one for each {content.keys}"


def risk_text(content: Content, row: int) -> str:
    measure = content.measure
    mean, lower, upper = (measure.write(content.risk[name].iloc[row]) for name in ("mean", "lower", "upper"))
    interval = f" (95% interval {lower} to {upper})" * (lower != wording.BLANK)
    return mean + " times the expected level" * measure.is_ratio + interval
