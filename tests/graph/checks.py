"""Looking at a graph without the help of its own comparison."""

import warnings

import pytest

from bayesmap import DataWarning, InputError

no_warnings = pytest.mark.filterwarnings("error")


def pairs(graph):
    ids = graph.ids
    return {frozenset((ids[i], ids[j])) for i, j in zip(*graph.adjacency.nonzero(), strict=True)}


def linked(*links):
    return set(map(frozenset, links))


def quietly(build, *args, **options):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return build(*args, **options)


def noted(pattern, build, *args, **options):
    """The graph, which must come with exactly one warning that its notes repeat."""
    with pytest.warns(DataWarning, match=pattern) as caught:
        graph = build(*args, **options)
    assert [str(warning.message) for warning in caught] == ["\n".join(graph.notes)]
    return graph


def refused(pattern, build, *args, **options):
    with pytest.raises(InputError, match=pattern) as caught:
        build(*args, **options)
    assert "\n" not in str(caught.value)
