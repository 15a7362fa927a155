"""The models of the calibration study, their priors, and data simulated from them."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import bayesmap as bm
from bayesmap import priors

# A 4 x 4 lattice, a chain of three, a pair, and two islands.
_LATTICE = [(k, k + 1) for k in range(16) if k % 4 < 3] + [(k, k + 4) for k in range(12)]
MAP = bm.Graph.from_edges([*_LATTICE, (16, 17), (17, 18), (19, 20)], ids=range(23))
# For panels: a 2 x 3 lattice, a pair and an island.
SMALL_MAP = bm.Graph.from_edges(
    [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5), (6, 7)], ids=range(9)
)
HIDDEN = (1, 4)
FORCED = {"": "", "modes": "an epidemic in modes", "bend": "with the bend", "brief": "brief warm-up"}


@dataclass(frozen=True)
class Case:
    """A model. Priors that it does not name are the defaults, apart from those of `REALISTIC`."""

    terms: str
    family: str = "poisson"
    size: float = 10.0  #: the median expected count, or number of trials, or the median standard error
    periods: int = 1
    people: int = 1  #: rows in each area
    quantile: float | None = None
    errors: str = "laplace"
    suppressed: bool = False
    known_errors: bool = False
    #: A way of sampling that is forced, since it is chosen only for more data.
    forced: str = ""
    own_priors: dict = field(default_factory=dict)

    @property
    def name(self):
        parts = [self.terms, self.family.replace("_", " ") * (self.family != "poisson")]
        parts += [
            f"quantile {self.quantile}" * bool(self.quantile),
            "flexible errors" * (self.errors == "flexible"),
        ]
        parts += ["suppressed" * self.suppressed]
        parts += [
            "known errors" * self.known_errors,
            "four diseases" * ("across" in self.terms and self.people == 4),
        ]
        parts += ["PC mixing" for each in self.own_priors.values() if isinstance(each, priors.PCMixing)]
        parts += [FORCED[self.forced]]
        return ", ".join(filter(None, [*parts, "mostly zeros" * (self.size < 1)]))

    @property
    def graph(self):
        return MAP if self.periods == 1 else SMALL_MAP

    def frame(self):
        rng, n_areas = np.random.default_rng(0), self.graph.n_areas
        ids = np.repeat(np.arange(n_areas), self.periods * self.people)
        east, north = rng.uniform(0, 1000, (2, n_areas))
        ages = np.arange(len(ids)) // self.periods % self.people
        size = self.size * rng.lognormal(0, 0.6, len(ids))
        if self.forced == "modes":
            size *= np.exp(-12 * (np.arange(len(ids)) % self.periods / self.periods - 0.55) ** 2)
        return pd.DataFrame(
            {
                "id": ids,
                "t": np.arange(len(ids)) % self.periods + 1,
                "x": rng.standard_normal(len(ids)),
                "east": east[ids],
                "north": north[ids],
                "group": np.where(ages % 2, "a", "b"),
                "age": ages,
                "disease": [f"d{each}" for each in ages],
                "cohort": np.arange(len(ids)) % self.periods - ages,
                "error": np.linspace(0.3, 1.0, len(ids)),
                "row": np.arange(len(ids)),
                "size": np.ceil(size) if self.family in ("binomial", "beta_binomial") else size,
            }
        )

    def model(self, frame, counts):
        """The first row's count is always missing, so that one risk is a prediction."""
        cells = counts.astype(str).astype(object)
        if self.suppressed:
            cells[(counts >= HIDDEN[0]) & (counts <= HIDDEN[1])] = "{}-{}".format(*HIDDEN)
        cells[0] = ""
        return self.model_of_cells(frame, cells)

    def model_of_cells(self, frame, cells):
        roles = {"binomial": "trials", "beta_binomial": "trials", "bernoulli": None}
        role = (roles | {"gaussian": "se" if self.known_errors else None}).get(self.family, "expected")
        exposure = {role: "size"} if role else {}
        chosen = {"Intercept": REALISTIC["Intercept"]}
        chosen |= {"x": REALISTIC["x"]} if self.terms.startswith("x ") else {}
        chosen |= {"quantile_error_sigma": REALISTIC["quantile_error_sigma"]} if self.quantile else {}
        chosen |= {"zero_probability": REALISTIC["zero_probability"]} if "zero" in self.family else {}
        with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
            return bm.Model(
                f"y ~ {self.terms}",
                frame.assign(y=cells),
                self.graph,
                family=self.family,
                quantile=self.quantile,
                errors=self.errors,
                priors=chosen | self.own_priors,
                area="id",
                # Counts that a prior's trend makes rise are no running totals.
                **({"time": "t", "cumulative": False} if self.periods > 1 else {}),
                **exposure,
            )


REALISTIC = {
    "Intercept": priors.Normal(0, 0.3),
    "x": priors.Normal(0, 0.2),
    "quantile_error_sigma": priors.PC(0.4, 0.01),
    "zero_probability": priors.Beta(2, 8),
}
_SIGMA = priors.Gamma(3, 8)
BYM2 = Case("x + bym2(id)", own_priors={"bym2_id_sigma": _SIGMA})
SUPPRESSED = Case("bym2(id)", size=3, suppressed=True)

# The Gaussian family's default priors depend on the data, so its models name every one. Their outcome is far from
# zero and from unit scale.
_MEASURED = {"Intercept": priors.Normal(500, 30), "x": priors.Normal(0, 10)}
_LARGE = priors.PC(100, 0.01)
_ERROR_SD, _GROUP = {"quantile_error_sigma": priors.Gamma(4, 8)}, {"group[T.b]": REALISTIC["x"]}
_CAR_AR = {"leroux_id_ar1_t_sigma": priors.PC(0.5, 0.01)}
_ME = {"x": priors.Normal(0, 0.4), "me_x_mean": priors.Normal(0, 0.3), "me_x_sigma": priors.Gamma(8, 8)}

CASES = [
    Case("x + iid(id)"),
    Case("icar(id)", own_priors={"icar_id_sigma": priors.HalfNormal(0.5)}),
    Case("bym(id)", own_priors={"bym_id_sigma_structured": priors.GammaPrecision(3, 0.3)}),
    BYM2,
    Case("leroux(id)", own_priors={"leroux_id_sigma": priors.LogNormal(-1, 0.5)}),
    Case("car(id)", own_priors={"car_id_sigma": priors.HalfStudentT(7, 0.4)}),
    Case("bym2(id)", size=0.15, own_priors={"bym2_id_sigma": priors.Uniform(0, 1.5)}),
    SUPPRESSED,
    Case("x + icar(id)", "negative_binomial", size=6, suppressed=True),
    Case("x + bym2(id)", "zero_inflated_poisson", size=6, suppressed=True),
    Case("x + bym2(id)", "binomial", size=12, suppressed=True),
    Case("x + leroux(id)", "bernoulli", people=5, own_priors={"leroux_id_sigma": priors.HalfCauchy(0.5)}),
    Case("x + icar(id)", "beta_binomial", size=12, suppressed=True),
    Case(
        "x + icar(id)", "gaussian", own_priors=_MEASURED | {"icar_id_sigma": _LARGE, "gaussian_sigma": _LARGE}
    ),
    Case("x + bym2(id)", "gaussian", known_errors=True, own_priors=_MEASURED | {"bym2_id_sigma": _LARGE}),
    Case(
        "x + bym2(id) + rw1(t)",
        "gaussian",
        periods=4,
        own_priors=_MEASURED | dict.fromkeys(["bym2_id_sigma", "rw1_t_sigma", "gaussian_sigma"], _LARGE),
    ),
    Case("s(x, k=8, slope=0.2)"),
    Case("te(east, north, k=4, slope=0.2)"),
    Case("tps(east, north, k=10, slope=0.2) + iid(id)"),
    Case("rw1(t) + iid(id):iid(t)", periods=6),
    Case("rw2(t, slope=0.2) + iid(id):rw1(t)", periods=6),
    Case("ar1(t) + icar(id):iid(t)", periods=6),
    Case("bym2(id) + rw1(t) + icar(id):rw1(t)", periods=6),
    Case("seasonal(t, period=4) + leroux(id):ar1(t)", periods=8),
    Case("icar(id) + rw1(t) + icar(id):rw2(t)", "negative_binomial", size=0.2, periods=6),
    Case("x + icar(id)", quantile=0.5),
    Case("icar(id) + rw1(t)", periods=6, quantile=0.9, size=5, suppressed=True),
    Case("icar(id) + rw1(t)", periods=6, quantile=0.25, size=0.15),
    Case("x + icar(id)", quantile=0.9, errors="flexible", periods=6, size=50, own_priors=_ERROR_SD),
    Case(
        "x + group", quantile=0.1, errors="flexible", people=4, suppressed=True, own_priors=_ERROR_SD | _GROUP
    ),
    Case("icar(id) + rw1(t)", quantile=0.5, errors="flexible", periods=6, size=0.15, own_priors=_ERROR_SD),
    Case("bym2(id)", size=30, own_priors={"bym2_id_mixing": priors.PCMixing(0.5, 2 / 3)}),
    Case("x + iid(id) + bym2(id, by=x)", periods=4),
    Case("x + x:icar(id):rw1(t)", periods=4),
    Case("rw2(t, by=group, slope=0.2)", periods=5, people=2),
    Case("leroux(id, by=group, separate=True)", periods=2, people=2),
    Case("rw2(age, slope=0.2) + rw1(t) + rw1(cohort)", periods=4, people=4, size=3),
    Case("rw1(x, bins=6) + icar(id):rw1(age)", people=3),
    Case("leroux(id, constrained=False):ar1(t, stationary=False)", periods=4, own_priors=_CAR_AR),
    Case("lag(x, 1) + iid(id)", periods=5, own_priors={"lag(x, 1)": REALISTIC["x"]}),
    Case("dlnm(x, lags=5, k=4, lag_k=4)", periods=12),
    Case("matern(east, north, spacing=150)", "binomial", size=20),
    Case("me(x, se=error) + iid(id)", own_priors=_ME),
    Case("me(x, se=error, spatial='car')", own_priors=_ME),
    Case("north + me(x, se=error, spatial='leroux')", own_priors=_ME | {"north": priors.Normal(0, 0.001)}),
    Case("bym2(id, across=disease)", people=3),
    Case("icar(id, across=disease)", "negative_binomial", people=2, size=6, suppressed=True),
    Case("leroux(id, across=disease) + rw1(t, across=disease)", periods=4, people=2),
    Case("shared(id, across=disease) + bym2(id, by=disease, separate=True)", people=2),
    # From four diseases on, each has moves of its own.
    Case("bym2(id, across=disease)", people=4, suppressed=True),
    Case("shared(id, across=disease, spatial='icar') + iid(id, by=disease, separate=True)", people=4),
    Case("iid(id) + rw1(t) + iid(id):rw1(t)", periods=8, forced="modes"),
    Case("bym2(id) + rw1(t) + icar(id):iid(t)", periods=8, forced="modes"),
    Case("x + bym2(id) + rw1(t) + icar(id):rw1(t)", "negative_binomial", periods=8, forced="modes"),
    Case("x + bym2(id)", size=2, own_priors={"bym2_id_sigma": priors.Gamma(8, 8)}, forced="bend"),
    Case("icar(id) + iid(id):iid(t)", "binomial", size=6, periods=4, suppressed=True, forced="bend"),
    Case("bym2(id) + rw1(t)", periods=6, size=50, forced="brief"),
]

#: NUTS is slower, so a few models hold every term and most families between them.
NUTS_CASES = [
    Case("bym2(id) + s(x, k=5, slope=0.2)", size=3, suppressed=True),
    Case("icar(id) + rw1(t) + icar(id):rw1(t)", "negative_binomial", size=0.2, periods=4),
    Case("leroux(id) + rw2(t, slope=0.2)", "zero_inflated_poisson", size=3, periods=4, quantile=0.5),
    Case("x + bym(id) + ar1(t) + seasonal(t, period=3)", "binomial", size=4, periods=4),
    Case("car(id) + te(east, north, k=4, slope=0.2)", "bernoulli", people=2),
    Case("iid(id) + tps(east, north, k=6, slope=0.2)", size=3),
]
