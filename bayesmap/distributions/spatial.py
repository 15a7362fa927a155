"""ICAR, BYM2 and Leroux effects on a graph. Their values are in the order of ``graph.ids``."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayesmap.data.labels import label
from bayesmap.distributions.field import Recipe, colouring, gaussian_field
from bayesmap.distributions.operations import Solve, bilinear, product
from bayesmap.errors import InputError, quoted
from bayesmap.graph import Graph
from bayesmap.terms import precision
from bayesmap.terms.expression import evaluate, variable
from bayesmap.terms.precision import Neighbours


class ICAR:
    """The intrinsic CAR distribution, which sums to zero exactly within each connected component.

    Its covariance is ``sigma² R⁻``, where ``R⁻`` is the Moore-Penrose inverse of the graph's Laplacian. Each
    component is scaled to a geometric mean variance of ``sigma²``, and an island is Normal(0, `sigma`)
    (Freni-Sterrantino, Ventrucci and Rue 2018). The density is that on the constrained space.

    Parameters
    ----------
    graph
        A `bayesmap.Graph`. The values are in the order of ``graph.ids``.
    sigma
        The standard deviation. With small counts, leave it at 1 and multiply afterwards: NUTS does better.
    scaled
        With False, `sigma` is the conditional standard deviation of WinBUGS and CARBayes.

    Examples
    --------
    >>> with pm.Model(coords={"area": graph.ids}):  # doctest: +SKIP
    ...     u = bm.distributions.ICAR("u", graph, dims="area")
    """

    def __new__(cls, name: str, graph: Graph, sigma: Any = 1.0, *, scaled: bool = True, **kwargs: Any) -> Any:
        return _register(name, _icar(graph, sigma, scaled), graph, kwargs)

    @staticmethod
    def dist(graph: Graph, sigma: Any = 1.0, *, scaled: bool = True, **kwargs: Any) -> Any:
        """The distribution outside a model, for `pm.logp` and `pm.draw`."""
        return _icar(graph, sigma, scaled).dist(**kwargs)


class BYM2:
    """The total effect ``sigma (sqrt(mixing) u + sqrt(1 - mixing) v)`` of Riebler and others (2016).

    Here ``u`` is `ICAR`, with its constraints, and ``v`` is standard normal. Both are integrated out, so the
    covariance is ``sigma² (mixing R⁻ + (1 - mixing) I)``, and the density costs one sparse factorisation.

    Parameters
    ----------
    graph
        A `bayesmap.Graph`. The values are in the order of ``graph.ids``.
    sigma
        The standard deviation.
    mixing
        The share of the variance that is spatial: at least 0, and under 1.
    """

    def __new__(cls, name: str, graph: Graph, sigma: Any = 1.0, mixing: Any = 0.5, **kwargs: Any) -> Any:
        return _register(name, _bym2(graph, sigma, mixing), graph, kwargs)

    @staticmethod
    def dist(graph: Graph, sigma: Any = 1.0, mixing: Any = 0.5, **kwargs: Any) -> Any:
        """The distribution outside a model, for `pm.logp` and `pm.draw`."""
        return _bym2(graph, sigma, mixing).dist(**kwargs)


class Leroux:
    """The effect with precision ``(mixing R + (1 - mixing) I) / sigma²`` (Leroux, Lei and Breslow 2000).

    ``R`` is the graph's unscaled Laplacian. An island is Normal(0, `sigma`).

    Parameters
    ----------
    graph
        A `bayesmap.Graph`. The values are in the order of ``graph.ids``.
    sigma
        The scale.
    mixing
        The spatial dependence, from 0 to 1.
    constrained
        Whether it is conditioned on summing to zero within each connected component.
    """

    def __new__(
        cls,
        name: str,
        graph: Graph,
        sigma: Any = 1.0,
        mixing: Any = 0.5,
        *,
        constrained: bool = True,
        **kwargs: Any,
    ) -> Any:
        return _register(name, _leroux(graph, sigma, mixing, constrained), graph, kwargs)

    @staticmethod
    def dist(
        graph: Graph, sigma: Any = 1.0, mixing: Any = 0.5, *, constrained: bool = True, **kwargs: Any
    ) -> Any:
        """The distribution outside a model, for `pm.logp` and `pm.draw`."""
        return _leroux(graph, sigma, mixing, constrained).dist(**kwargs)


def _register(name: str, recipe: Recipe, graph: Graph, kwargs: dict[str, Any]) -> Any:
    dims = kwargs.get("dims")
    dim = dims if dims is None or isinstance(dims, str) else dims[-1]
    coords = pm.modelcontext(None).coords.get(dim)
    if coords is not None and list(map(label, coords)) != list(map(label, graph.ids)):
        raise InputError(
            f"The labels of dimension {quoted(dim)} are not the graph's ids in their order. Use graph.ids for them."
        )
    return recipe.variable(name, **kwargs)


def _neighbours(graph: Graph) -> Neighbours:
    if not isinstance(graph, Graph):
        raise InputError(
            f"The graph must be a bayesmap.Graph, not a {type(graph).__name__}. See Graph.from_matrix."
        )
    return Neighbours.of(graph)


def _icar(graph: Graph, sigma: Any, scaled: bool) -> Recipe:
    neighbours = _neighbours(graph)
    if not scaled:
        neighbours = replace(neighbours, scaling=np.ones(graph.n_areas))
    return gaussian_field("ICAR", precision.intrinsic(neighbours), sigma, {})


def _leroux(graph: Graph, sigma: Any, mixing: Any, constrained: bool) -> Recipe:
    blend = precision.leroux(_neighbours(graph), variable("mixing"), constrained)
    recipe = gaussian_field("Leroux", blend, sigma, {"mixing": mixing})
    return replace(recipe, logp=_checked(recipe.logp))


def _bym2(graph: Graph, sigma: Any, mixing: Any) -> Recipe:
    neighbours = _neighbours(graph)
    intrinsic = precision.intrinsic(neighbours)
    structure, colour = intrinsic.structures[0], colouring(intrinsic)
    # Off the constraints, the covariance is R⁻ M with M = (1 - mixing) R + mixing I; along them it is 1 - mixing.
    scaled = replace(neighbours, structure=precision.diagonal(neighbours.scaling) @ neighbours.structure)
    blend = precision.leroux(scaled, 1 - variable("mixing"), constrained=True)
    solve = Solve([*intrinsic.ridged(), blend.structures[1]], intrinsic.constraints)
    n_sums = intrinsic.constraints.shape[0]

    def draw(batch: Any, sigma: Any, mixing: Any) -> Any:
        shape = (*batch, graph.n_areas)
        structured = colour(pm.Normal.dist(size=shape), {})
        return sigma * (pt.sqrt(mixing) * structured + pt.sqrt(1 - mixing) * pm.Normal.dist(size=shape))

    def logp(value: Any, sigma: Any, mixing: Any) -> Any:
        field = value / sigma
        energy = bilinear(structure, field, solve(pt.stack([1 - mixing, mixing]), field))
        log_det = evaluate(blend.log_det - intrinsic.log_det, {"mixing": mixing}, pt)
        if n_sums:
            energy += (product(intrinsic.constraints, field) ** 2).sum(axis=-1) / (1 - mixing)
            log_det += n_sums * pt.log1p(-mixing)
        return -0.5 * (energy + log_det) - graph.n_areas * (pt.log(sigma) + 0.5 * np.log(2 * np.pi))

    return Recipe("BYM2", (graph.n_areas,), [sigma, mixing], draw, _checked(logp))


def _checked(logp: Callable[..., Any]) -> Callable[..., Any]:
    def checked(value: Any, sigma: Any, mixing: Any) -> Any:
        return check_parameters(
            logp(value, sigma, mixing), sigma > 0, mixing >= 0, mixing <= 1, msg="sigma > 0, 0 <= mixing <= 1"
        )

    return checked
