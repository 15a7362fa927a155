"""Without dates of reports, whether the latest period looks as if its reports were not all in."""

import numpy as np

from bayesmap.surveillance.explaining import cases_in_words
from bayesmap.surveillance.panel import Panel

#: The total must fall below this share of the one before, and by this many sds of its earlier changes.
_FALL, _DEVIATE = 0.6, 2.33
_CHANGES = 104


def caution_if_incomplete(panel: Panel) -> str:
    back = 7 if panel.unit == "day" and panel.shape[0] > 7 else 1  # A day is held against the same weekday.
    if panel.reports is not None or panel.shape[0] <= back:
        return ""
    ends = np.array([panel.counts.low, panel.counts.high])[:, -_CHANGES - back :]
    both = ~np.isnan(ends[0, :-back] + ends[0, back:])
    before, after = (np.where(both, each, 0).sum(axis=2) for each in (ends[:, :-back], ends[:, back:]))
    old, new = before.mean(axis=0) + 0.5, after.mean(axis=0) + 0.5
    changes, noise = np.log(new / old), 1 / old + 1 / new
    # What the earlier changes hold beyond Poisson noise, with no one of them allowed to decide.
    weights = 1 / (noise[:-1] + 0.05) ** 2
    extra = np.minimum(changes[:-1] ** 2 - noise[:-1], 1) @ weights / max(weights.sum(), 1e-9)
    if after[1, -1] >= _FALL * before[0, -1] or changes[-1] > -_DEVIATE * np.sqrt(noise[-1] + max(extra, 0)):
        return ""
    latest, earlier = panel.shape[0] - 1, panel.label(panel.shape[0] - 1 - back)
    return (
        f"{panel.label(latest)} looks incomplete: it has {cases_in_words(*after[:, -1])}, after "
        f"{cases_in_words(*before[:, -1])} in {earlier}. If reports are still to come, an alarm may be missed and "
        "the forecast is too low. Give the dates of the reports with reported= (--reported), or judge an earlier "
        "period with as_of= (--as-of)."
    )
