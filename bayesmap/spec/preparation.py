"""What a model's arguments ask of the intake, and what its result makes of them."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.columns import find_column, folded, has_column, listed_columns
from bayesmap.data.frames import as_pandas
from bayesmap.data.numbers import to_numbers
from bayesmap.errors import InputError
from bayesmap.families.catalogue import family_named
from bayesmap.graph import Graph
from bayesmap.intake import steps
from bayesmap.intake.draft import Draft
from bayesmap.intake.lookup import is_population_table
from bayesmap.intake.maps import has_polygons
from bayesmap.intake.oddities.covariates import lone_values
from bayesmap.intake.options import Options, Roles
from bayesmap.intake.reading import Reading
from bayesmap.spec.assembly import Observations
from bayesmap.spec.roles import joined_time_name, time_column, with_centroids
from bayesmap.spec.specification import Arguments
from bayesmap.terms.formula import Formula, parse


def prepare(given: Arguments, data: Any, options: Options) -> tuple[steps.Prepared, Arguments]:
    """The rows for a model, and its arguments with the columns that were made on the way.

    In `given`, the time may be two columns, the population a table, and any size a dict by disease.
    """
    formula, family, data = parse(given.formula), family_named(given.family), as_pandas(data)
    formula = with_centroids(formula, data, [])
    roles = _roles(formula, given, data, people=family.binary)
    roles = replace(roles, measured=family.continuous)
    if family.continuous or given.se is not None:  # Before a population is looked for, or a count judged.
        family.check_roles(roles.sizes)
    draft = steps.start(data, roles, _with_map(options), given.area)
    prepared = steps.finish(draft, _area_column(formula, given.area, draft))
    # A column keeps the user's spelling, so that the model can say how it took it.
    changes: dict[str, Any] = {role: role for role in roles.by_disease}
    if draft.roles.time and not (
        isinstance(given.time, str) and folded(given.time) == folded(draft.roles.time[0])
    ):
        changes["time"] = draft.roles.time[0]
    if given.area is None and not formula.columns_of("area"):
        changes["area"] = draft.roles.area
    if is_population_table(given.population, data):
        changes["population"] = "population"
    if draft.strata:
        changes |= {"expected": "expected", "suppressed": None}
    return prepared, replace(given, **changes)


def _roles(formula: Formula, given: Arguments, data: pd.DataFrame, *, people: bool) -> Roles:
    time, in_formula = listed_columns(data, given.time), formula.columns_of("time")
    time_name = None
    if len(time) < 2:
        spelt = {folded(name): name for name in [*time, *in_formula]}
        single = spelt[folded(time[0])] if time else None
        named = time_column(formula, {name: spelt[folded(name)] for name in in_formula}, single, data)
        time = [named] if named else []
    elif named := joined_time_name(formula, time, data):
        time_name = find_column(data, named, "the periods") if has_column(data, named) else named
    roles = "expected", "population", "trials", "se"
    sizes = {role: name for role in roles if (name := getattr(given, role)) is not None}
    by_disease = {role: columns for role, columns in sizes.items() if isinstance(columns, Mapping)}
    sizes |= {role: role for role in by_disease}
    offset = formula.offset.calculation if formula.offset else None
    if logged := offset and offset.function == "log" and offset.arguments[0].column:
        sizes = {"expected": logged} | sizes
    periods = [name for name in in_formula if folded(name) == folded(named)]
    others = tuple(name for name in formula.columns[1:] if name not in (*periods, logged))
    return Roles(
        None,
        tuple(time),
        formula.response,
        sizes,
        others,
        time_name,
        people,
        across=formula.across,
        by_disease=by_disease,
    )


def _with_map(options: Options) -> Options:
    if has_polygons(options.graph) and options.map is None:
        return replace(options, map=options.graph, graph=None)
    if not isinstance(options.graph, Graph | str | os.PathLike | None):
        raise InputError(
            f"The graph must be a bayesmap.Graph, not a {type(options.graph).__name__}. Make one with "
            "Graph.from_polygons, Graph.read, Graph.from_libpysal or Graph.from_matrix(matrix, ids=)."
        )
    if options.map is not None and not (isinstance(options.map, Graph) or has_polygons(options.map)):
        raise InputError(
            "map= takes the areas' polygons, as bayesmap.read gives them for a GeoJSON file or the like."
        )
    return options


def _area_column(formula: Formula, area: str | None, draft: Draft) -> str | None:
    """The column that is named, or else the likeliest of the formula's groups and "id"."""
    if named := area or next(iter(formula.columns_of("area")), None):
        return named
    frame, options = draft.frame, draft.options
    time = [name for name in (*draft.roles.time, draft.roles.across) if name is not None and name in frame]
    groups = [draft.real(name, "the formula") for name in formula.columns_of("group")]
    candidates = [name for name in (*groups, "id") if name in frame and name not in time]
    for name in candidates:
        if not frame.duplicated([name, *time]).any():
            return name
    is_mapped = options.graph is not None or options.map is not None
    if is_mapped and not candidates:
        raise InputError("The formula does not say which column holds the graph's ids. Give area= (--area).")
    is_added = options.strata or options.sum_over or options.period or options.duplicates
    return next(iter(candidates), None) if is_mapped or is_added else None


def with_covariate_cautions(reading: Reading, seen: Observations) -> Reading:
    setting, coefficients, n_rows = seen.setting, seen.coefficients, len(seen.setting.data)
    numeric = ~coefficients.is_level
    curves = [seen.columns[name] for name in seen.formula.columns_of("smooth")]
    curves += [seen.columns[call.columns[0]] for call in seen.formula.calls if call.role == "covariate"]
    if not curves and not numeric.any():
        return reading
    expected, counts = seen.outcome.expected[:n_rows], seen.outcome.counts.observed[:n_rows]
    slopes = None if seen.family.logit or seen.family.continuous else counts
    design = coefficients.design[:n_rows]
    if coefficients.owners is not None and setting.diseases is not None:
        # The zeros in the other diseases' rows are no values of the covariate.
        is_own = (coefficients.owners < 0) | (coefficients.owners == setting.diseases.codes[:n_rows, None])
        design, slopes = (
            np.where(is_own, design, np.nanmedian(np.where(is_own, design, np.nan), axis=0)),
            None,
        )
    found = [*lone_values(coefficients.names, design, slopes, expected, setting.rows)]
    for name in dict.fromkeys(name for name in curves if name != setting.time_column):
        values = to_numbers(setting.data[name], setting.rows, [])
        if len(known := values[~np.isnan(values)]):
            filled = np.where(np.isnan(values), np.median(known), values)
            found += lone_values([name], filled[:, None], None, expected, setting.rows)
    return replace(reading, cautions=(*reading.cautions, *found))
