"""A model of its own for each disease in one table."""

import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.arguments import check_choice
from bayesmap.data.columns import find_column
from bayesmap.data.labels import label, natural
from bayesmap.errors import DataWarning, InputError, quoted
from bayesmap.fitting.model import Model
from bayesmap.graph import Graph
from bayesmap.intake.options import Names, Options
from bayesmap.intake.steps import Prepared
from bayesmap.models.areal import AREA_EFFECTS
from bayesmap.notes import announce_new, by_holder
from bayesmap.spec.preparation import prepare
from bayesmap.spec.specification import Arguments
from bayesmap.terms.writing import formula_name, write_formula


def separate(
    data: pd.DataFrame,
    cases: str = "observed",
    area: str = "id",
    disease: str = "disease",
    covariates: str | Sequence[str] = (),
    graph: Graph | None = None,
    *,
    spatial: str = "bym2",
    time: Names | None = None,
    trend: str = "rw1",
    **options: Any,
) -> dict[str, Model]:
    """A model for each disease alone, by name, for `bayesmap.fit_many` and then `bayesmap.atlas`.

    Each is ``log(risk) = Intercept + covariates + area + period``, and none borrows from another. The table is read
    once, as `multivariate` reads it, and the arguments are the same.

    Examples
    --------
    >>> import bayesmap as bm
    >>> table = bm.datasets.scotland().assign(other=5)
    >>> models = bm.models.separate(table, "cases", diseases=["observed", "other"], population="expected")
    >>> list(models), models["other"].formula
    (['observed', 'other'], 'cases ~ bym2(id)')
    """
    spatial, on_read = options.pop("effect", spatial), options.pop("on_read", None)
    check_choice(spatial, AREA_EFFECTS, "area effect")
    check_choice(trend, ("rw1", "rw2", "ar1"), "trend")
    # With across=, the table is read by disease: each is added up and standardised within itself.
    joint = write_formula(
        cases, covariates, [f"{spatial}({formula_name(area)}, across={formula_name(disease)})"]
    )
    options |= {"formula": joint, "graph": graph, "area": area, "time": time}
    given = Arguments(**{each.name: options[each.name] for each in fields(Arguments) if each.name in options})
    prepared, arguments = prepare(given, data, Options.among(options))
    parts = _by_disease(prepared, disease)
    if on_read is not None and prepared.reading is not None:
        on_read(prepared.reading, prepared.notes)

    terms = [f"{spatial}({formula_name(area)})"]
    terms += [] if arguments.time is None else [f"{trend}({formula_name(arguments.time)})"]
    read = {each.name for each in (*fields(Arguments), *fields(Options))}
    own = vars(arguments) | {name: value for name, value in options.items() if name not in read}
    own |= {"formula": write_formula(cases, covariates, terms), "graph": prepared.graph}
    models = {}
    for name, rows in parts.items():
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):  # Most notes hold for all.
                models[name] = Model(data=rows, **own)
        except InputError as error:
            raise InputError(f"For {quoted(name)}: {error}") from error
    notes = by_holder({name: model.notes for name, model in models.items()})
    announce_new(notes, data, graph, options.get("map"))
    return models


def _by_disease(prepared: Prepared, disease: str) -> dict[str, Prepared]:
    table = prepared.data
    values = table[column := find_column(table, disease, "the diseases")]
    names = np.array(["" if pd.isna(value) else label(value).strip() for value in values.astype(object)])
    if (names == "").any():
        raise InputError(
            f"Column {quoted(column)}, which names the diseases, is empty in {(names == '').sum():,} of the rows. "
            "Fill it in, or take those rows out."
        )
    if len(found := sorted(set(names.tolist()), key=natural)) < 2:
        raise InputError(
            f"Column {quoted(column)} is {quoted(found[0])} in every row. Add the other diseases' rows."
        )
    if isinstance(values.dtype, pd.CategoricalDtype):
        found = [name for each in values.cat.categories if (name := label(each).strip()) in found]
    return {name: replace(prepared, data=table[names == name], cells=None) for name in found}
