"""The zones in which an outbreak is looked for, and the evidence for one in any of them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bayesmap.graph import Graph
from bayesmap.linalg.compiled import allocating

#: Every connected set of up to this many areas is a zone, as far as the map's size allows.
LARGEST_OF_ANY_SHAPE, _MOST_ZONES = 6, 250_000
#: On a map of more areas than this, the time of a replay allows only this many zones.
LARGE_MAP, _MOST_IF_LARGE = 200, 60_000
#: Larger zones are an area and those nearest to it.
LARGEST_ROUND = 20
#: The prior probability of a zone of 1, 2, ... areas. The larger zones share what is left.
_BY_SIZE = (0.93, 0.005, 0.015, 0.015, 0.015, 0.015)


@dataclass(frozen=True, eq=False)
class Zones:
    """A walk through a tree. A zone is the latest one of one size less, and one more area."""

    sizes: np.ndarray
    added: np.ndarray
    priors: np.ndarray
    neighbours: list[np.ndarray]

    def members(self, zone: int) -> list[int]:
        found = [int(self.added[zone])]
        for size in range(self.sizes[zone] - 1, 0, -1):
            while self.sizes[zone] != size:
                zone -= 1
            found.append(int(self.added[zone]))
        return found

    def evidence(self, logs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log Bayes factor for a raised zone somewhere, and the likeliest zone.

        `logs` are each area's log Bayes factors, as (series, area, alone or in a zone, hypothesis).
        `weights` are the hypotheses' prior probabilities, on the last two of those axes.
        """
        totals, best = np.empty(len(logs)), np.empty(len(logs), dtype=np.int64)
        # At this limit the product over the largest zone is still a finite number.
        factors = np.exp(logs.clip(max=700 / LARGEST_ROUND), order="C")
        _sum_over(self.sizes, self.added, self.priors, factors, weights, totals, best)
        return np.log(totals + 1e-300), best


@lru_cache(maxsize=2)
def _zones(starts: bytes, indices: bytes) -> Zones:
    start, near = np.frombuffer(starts, np.int64), np.frombuffer(indices, np.int64)
    neighbours = np.split(near, start[1:-1])
    room = max(_MOST_IF_LARGE if len(neighbours) > LARGE_MAP else _MOST_ZONES, len(start) + len(near))
    for largest in range(LARGEST_OF_ANY_SHAPE, 1, -1):
        sizes, added, weights = _connected_sets(start, near, largest, room)
        if len(sizes) <= room:
            break
    balls = [ball for area in range(len(neighbours)) if len(ball := _ball(neighbours, area)) > largest]
    places = [np.arange(1, len(ball) + 1) for ball in balls]
    sizes, added = np.concatenate([sizes, *places]), np.concatenate([added, *balls])
    weights = np.concatenate([weights, *(each > largest for each in places)])
    left = (1 - sum(_BY_SIZE)) / (LARGEST_ROUND - len(_BY_SIZE))
    by_size = np.array([0, *_BY_SIZE, *[left] * (LARGEST_ROUND - len(_BY_SIZE))])
    priors = by_size[sizes] * weights / np.bincount(sizes, weights).clip(1e-300)[sizes]
    return Zones(sizes.astype(np.int32), added.astype(np.int32), priors / priors.sum(), neighbours)


def zones_of(graph: Graph) -> Zones:
    """Kept for the next call, since a replay or many series use one map again and again."""
    adjacency = graph.adjacency.sorted_indices()
    return _zones(*(each.astype(np.int64).tobytes() for each in (adjacency.indptr, adjacency.indices)))


def _ball(neighbours: list[np.ndarray], centre: int) -> list[int]:
    """Ring by ring, and within a ring those first that touch most of the one before."""
    ball, ring = [centre], [centre]
    # A zone of over half the map is a matter for the total.
    largest = min(LARGEST_ROUND, len(neighbours) // 2)
    while ring and len(ball) < largest:
        areas, touches = np.unique(np.concatenate([neighbours[area] for area in ring]), return_counts=True)
        ring = [int(area) for area in areas[np.argsort(-touches, kind="stable")] if area not in ball]
        ball += ring
    return ball[:largest]


@allocating
def _connected_sets(
    start: np.ndarray, near: np.ndarray, largest: int, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each connected set once, by Wernicke's (2006) enumeration. It stops at one more than there is `room` for.

    A set weighs more for being compact, and less for having areas with many neighbours, which are in more sets.
    """
    n_areas, count = len(start) - 1, 0
    sizes, added, weights = np.empty(room + 1, np.int64), np.empty(room + 1, np.int64), np.empty(room + 1)
    touched, queue = np.zeros(n_areas, np.int64), np.empty(n_areas, np.int64)
    chosen, nexts, ends = (
        np.empty(largest, np.int64),
        np.empty(largest + 1, np.int64),
        np.empty(largest + 1, np.int64),
    )
    degrees, links = np.ones(largest + 1), np.zeros(largest + 1)
    for root in range(n_areas):
        size, queue[0], nexts[0], ends[0] = 0, root, 0, 1
        while size >= 0:
            if size == largest or nexts[size] == ends[size]:
                size -= 1
                if size >= 0:
                    touched[near[start[chosen[size]] : start[chosen[size] + 1]]] -= 1
                continue
            area = chosen[size] = queue[nexts[size]]
            nexts[size] += 1
            nexts[size + 1], ends[size + 1] = nexts[size], ends[size]
            degrees[size + 1] = degrees[size] * max(start[area + 1] - start[area], 1)
            links[size + 1] = links[size] + touched[area]
            size += 1
            for other in near[start[area] : start[area + 1]]:
                if other > root and not touched[other]:
                    queue[ends[size]] = other
                    ends[size] += 1
                touched[other] += 1
            sizes[count], added[count] = size, area
            weights[count] = 1.5 ** links[size] * degrees[size] ** (1 / size - 1)
            count += 1
            if count > room:
                return sizes, added, weights
    return sizes[:count], added[:count], weights[:count]


@allocating
def _sum_over(
    sizes: np.ndarray,
    added: np.ndarray,
    priors: np.ndarray,
    factors: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    best: np.ndarray,
) -> None:
    width = factors.shape[3]
    products = np.empty((LARGEST_ROUND + 1, width))
    products[0] = weights[1]
    for series in range(len(factors)):
        own, total, most = factors[series], 0.0, -1.0
        for zone in range(len(sizes)):
            size, area, term = sizes[zone], added[zone], 0.0
            for place in range(width):
                product = products[size - 1, place] * own[area, 1, place]
                products[size, place] = product
                term += product
            if size == 1:
                term = 0.0
                for place in range(width):
                    term += weights[0, place] * own[area, 0, place]
            term *= priors[zone]
            total += term
            if term > most:
                most, best[series] = term, zone
        totals[series] = total
