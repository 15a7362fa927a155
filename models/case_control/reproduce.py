"""Larynx cancer and the Chorley incinerator (Diggle 1990): the spline surface, without and with the source.

python models/case_control/reproduce.py
"""

import numpy as np

import bayesmap as bm

data, window, incinerator = (
    bm.datasets.chorley(),
    bm.datasets.chorley_window(),
    bm.datasets.chorley_incinerator(),
)
distance = np.hypot(*(data[["x", "y"]] - incinerator.iloc[0]).to_numpy().T)


def odds_ratio(people, reach):
    fit = bm.models.case_control(people, window=window, source=incinerator, reach=reach).fit(seed=1)
    median, lower, upper = np.exp(fit.summary().loc["source", ["median", "lower", "upper"]].astype(float))
    return (
        f"{median:.1f} ({lower:.2f} to {upper:.0f}) at a reach of {fit.model.reach:g} km, "
        f"{fit.diagnose().status}"
    )


alone = bm.models.case_control(data, window=window).fit(seed=1)
print(alone, f"Largest P(relative risk > 1) without the source: {alone.exceedance().max():.2f}", sep="\n\n")
print("\nOdds ratio at the incinerator, with its 95% interval")
for reach in None, 1, 4:
    print(" ", odds_ratio(data, reach))
near = (data["case"] == 1) & (distance < 2)
print(f"Without the {near.sum()} cases within 2 km: {odds_ratio(data[~near], 2)}")
