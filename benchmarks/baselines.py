"""The models as a PyMC user writes them without bayesmap, with the same priors."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

RATE = -np.log(0.01)


def _bym2(data: pd.DataFrame, edges: pd.DataFrame, scaling: float, centred_noise: bool = False):
    codes, ids = pd.factorize(data["id"])
    adjacency = np.zeros((len(ids), len(ids)), dtype=int)
    adjacency[ids.get_indexer(edges["from"]), ids.get_indexer(edges["to"])] = 1
    sigma, mixing = pm.Exponential("sigma", RATE), pm.Beta("mixing", 1, 1)
    structured = sigma * pt.sqrt(mixing / scaling) * pm.ICAR("structured", W=adjacency + adjacency.T)
    if centred_noise:
        return pm.Normal("area", structured, sigma * pt.sqrt(1 - mixing))[codes]
    effect = structured + sigma * pt.sqrt(1 - mixing) * pm.Normal("unstructured", shape=len(ids))
    return effect if len(ids) == len(data) else effect[codes]


def bym2(data: pd.DataFrame, edges: pd.DataFrame, scaling: float) -> pm.Model:
    """Non-centred, on `pm.ICAR`."""
    with pm.Model() as model:
        log_risk = pm.Deterministic("log_risk", pm.Normal("intercept", 0, 10) + _bym2(data, edges, scaling))
        pm.Poisson("cases", data["expected"].to_numpy() * pt.exp(log_risk), observed=data["cases"].to_numpy())
    return model


def spacetime(data: pd.DataFrame, edges: pd.DataFrame, scaling: float, form: str) -> pm.Model:
    """BYM2, a random walk and a type I interaction. `form` names the parts that are centred."""
    weeks, labels = pd.factorize(data["week"], sort=True)
    steps = np.diff(np.eye(len(labels)), axis=0)
    walk_scaling = np.exp(np.log((np.linalg.pinv(steps) ** 2).sum(axis=1)).mean())
    with pm.Model() as model:
        area = _bym2(data, edges, scaling, centred_noise="area" in form)
        step = pm.Exponential("walk_sigma", RATE) / np.sqrt(walk_scaling)
        if "walk" in form:  # The intercept is the walk's mean, which leaves nothing to constrain.
            level = pm.Flat("level", shape=len(labels))
            intercept = pm.Deterministic("intercept", level.mean())
            pm.Potential(
                "walk",
                pm.logp(pm.Normal.dist(0, step), pt.diff(level)).sum()
                + pm.logp(pm.Normal.dist(0, 10), intercept),
            )
        else:
            path = (np.linalg.pinv(steps) * pm.Normal("steps", shape=len(labels) - 1)).sum(axis=1)
            level = pm.Normal("intercept", 0, 10) + step * path
        shared, sigma = area + level[weeks], pm.Exponential("interaction_sigma", RATE)
        # Centring helps only the cells whose counts pin them down.
        power = (data["cases"] / (data["cases"] + 2)).to_numpy() if "cells" in form else np.zeros(len(data))
        cells = (
            pm.Normal("cells", power * shared, sigma**power)
            if "cells" in form
            else pm.Normal("cells", shape=len(data))
        )
        own = sigma ** (1 - power) * (cells - power * shared) if "cells" in form else sigma * cells
        log_risk = pm.Deterministic("log_risk", shared + own)
        pm.Poisson("cases", data["expected"].to_numpy() * pt.exp(log_risk), observed=data["cases"].to_numpy())
    return model
