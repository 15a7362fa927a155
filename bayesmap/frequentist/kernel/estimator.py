"""`kernel_risk`: the seven kernel estimators that Clark and Lawson (2002) compare."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.arguments import chosen_seed, whole_number
from bayesmap.errors import ConvergenceWarning, InputError, quoted, suggestion, warn
from bayesmap.frequentist.kernel import bandwidth as criteria
from bayesmap.frequentist.kernel.bandwidth import Search, best_of
from bayesmap.frequentist.kernel.result import METHODS, Estimate, KernelRisk, Settings, in_order
from bayesmap.frequentist.kernel.scoring import local_scoring
from bayesmap.frequentist.kernel.smoother import Smoother
from bayesmap.frequentist.kernel.sums import MOST_EXACT, Sources
from bayesmap.notes import announce_new
from bayesmap.surfaces.adjustment import Adjustment
from bayesmap.surfaces.points.study import column_names, read_points

CRITERIA = ("likelihood", "least_squares", "weighted_least_squares")


def kernel_risk(
    data: pd.DataFrame,
    case: str = "case",
    coords: Sequence[str] | None = None,
    method: str = "nadaraya_watson",
    bandwidth: str | float | tuple[float, float] = "likelihood",
    *,
    covariates: str | Sequence[str] = (),
    window: Any = None,
    case_value: object = None,
    project: bool | None = None,
    candidates: Sequence[float] | None = None,
    pilot: float | None = None,
    exact: bool | None = None,
    simulations: int | None = None,
    seed: int | None = None,
) -> KernelRisk:
    """Estimate ``P(case | place)`` with an isotropic Gaussian kernel (Clark and Lawson 2002).

    Parameters
    ----------
    data
        A row for each case and each control.
    case
        The column that tells them apart: 1 and 0, "case" and "control", yes and no, or see `case_value`.
    coords
        The columns of x and y; by default the point geometry, or columns called "x" and "y". Longitude and
        latitude are projected, and distances are then in km.
    method
        ``"nadaraya_watson"``, ``"local_linear"``, ``"gam_nadaraya_watson"``, ``"gam_local_linear"`` or
        ``"plugin"``. The local linear estimate is not confined to [0, 1].
    bandwidth
        The kernel's standard deviation, or the criterion of cross-validation that chooses it:
        ``"likelihood"``, ``"least_squares"`` or ``"weighted_least_squares"``. Only Nadaraya-Watson has all
        three; for any of them, the other methods use their one criterion, and the result's ``criterion``
        names it. The plug-in estimator also takes a pair, for cases and for controls.
    covariates
        Columns to adjust for, in the two GAMs.
    window
        The study region: polygons, or a table of the corners of one. By default, an outline round the points.
    case_value
        The label of a case, such as "larynx".
    project
        Whether the columns are longitude and latitude. By default their names or the map's system decide.
    candidates
        The bandwidths to try, in place of the automatic search. They may include infinity.
    pilot
        The bandwidth that gives the weights of weighted least squares; by default the likelihood's choice.
    exact
        Whether to sum over every pair and not bin. By default it does so up to 2,000 points.
    simulations, seed
        For the tolerance contours and the global test, which are computed when first asked for. By default
        there are 999, or 199 with more than 10,000 points.

    Examples
    --------
    >>> import bayesmap as bm
    >>> bm.frequentist.kernel_risk(bm.datasets.chorley()).bandwidth
    inf
    """
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"There is no kernel method {quoted(method)}. {suggestion(method, METHODS)}")
    if column_names(covariates) and not method.startswith("gam"):
        raise InputError(f"The method {quoted(method)} takes no covariates. Use method='gam_local_linear'.")
    criterion, given = _read_bandwidth(method, bandwidth)
    if pilot is not None and (method != "nadaraya_watson" or criterion != "weighted_least_squares"):
        raise InputError(
            "pilot= is for Nadaraya-Watson with bandwidth='weighted_least_squares'. Leave it out."
        )
    if candidates is not None and given:
        raise InputError("The bandwidth is given, so there is nothing to choose. Leave out candidates=.")
    points = read_points(data, case, coords, window, covariates, case_value, project)
    size = len(points.xy)
    usual = 999 if size <= 10_000 else 199
    n_maps = whole_number(usual if simulations is None else simulations, "simulations= (--simulations)", 39)
    is_exact = size <= MOST_EXACT if exact is None else bool(exact)
    settings = Settings(method, criterion, is_exact, n_maps, chosen_seed(seed))
    limits.check("SIMULATIONS", settings.simulations, "The number of simulations", "Ask for fewer")
    if given and min(given) < 1e-9 * points.window.extent:
        raise InputError(
            f"The bandwidth {min(given):g} is too small for this map. "
            "Give it in the units of the coordinates."
        )
    adjustment = Adjustment.of(points)
    search = None
    if candidates is not None:
        search = Search(
            np.unique([_length(each, "Each of candidates=") for each in np.ravel(candidates)]), False
        )
        if not np.isfinite(search.candidates).any():
            raise InputError("candidates= has no finite bandwidth. Give some, or give bandwidth= itself.")
    pilot = None if pilot is None else _length(pilot, "pilot=")
    result = KernelRisk(adjustment, settings, _estimate(adjustment, settings, given, search, pilot))
    announce_new(result.notes, data, window)
    if not result.diagnose().converged:
        warn(result.diagnose().verdict, ConvergenceWarning)
    return result


def _length(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0:
        raise InputError(f"{name} must be a distance above 0, not {quoted(value)}.")
    return float(value) if float(value) < 1e100 else np.inf


def _read_bandwidth(method: str, bandwidth: Any) -> tuple[str | None, tuple[float, ...]]:
    """The criterion, or else the given bandwidths."""
    if isinstance(bandwidth, str):
        if bandwidth not in CRITERIA:
            raise InputError(
                f"bandwidth= (--bandwidth) is a number or a criterion, not {quoted(bandwidth)}. "
                + suggestion(bandwidth, CRITERIA)
            )
        return METHODS[method].criterion or bandwidth, ()
    if method != "plugin":
        return None, (_length(bandwidth, "bandwidth= (--bandwidth)"),)
    pair = bandwidth if isinstance(bandwidth, tuple | list) and len(bandwidth) == 2 else [bandwidth] * 2
    given = tuple(_length(each, "bandwidth= (--bandwidth)") for each in pair)
    if np.inf in given:
        raise InputError(
            "The plug-in estimator needs a finite bandwidth. Give one, or use method='nadaraya_watson'."
        )
    return None, given


def _estimate(
    adjustment: Adjustment,
    settings: Settings,
    given: tuple[float, ...],
    search: Search | None,
    pilot: float | None,
) -> Estimate:
    order = in_order(adjustment)
    sources, case = Sources(adjustment.points.xy[order], settings.exact), adjustment.points.case[order]
    method, ones, none = METHODS[settings.method], np.ones(len(case)), np.empty(0)
    if settings.method.startswith("gam"):
        choice = given[0] if given else search or Search.around(sources.xy)
        last = local_scoring(
            sources, method.linear, case, adjustment.design[order], adjustment.without_place, choice
        )
        curves = {} if last.curve is None else {"everyone": last.curve}
        return Estimate((last.bandwidth,), curves, last.weights, last.partial, last.slopes, last.converged)
    if given:
        return Estimate(given, {}, ones, case, none, True)
    search, smoother = search or Search.around(sources.xy), Smoother(sources, method.linear, ones)
    if settings.method == "plugin":
        finite = Search(search.candidates[np.isfinite(search.candidates)], search.refine)
        groups = {"cases": sources.subset(case == 1), "controls": sources.subset(case == 0)}
        curves = {name: finite.curve(criteria.density_least_squares(group)) for name, group in groups.items()}
    elif settings.criterion == "likelihood":
        curves = {"everyone": search.curve(criteria.likelihood(sources, case))}
    elif settings.criterion == "least_squares":
        curves = {"everyone": search.curve(criteria.least_squares(smoother, case))}
    else:
        pilot = pilot or best_of(search.curve(criteria.likelihood(sources, case)))
        curves = {"everyone": search.curve(criteria.weighted_least_squares(smoother, case, pilot))}
    return Estimate(tuple(map(best_of, curves.values())), curves, ones, case, none, True)
