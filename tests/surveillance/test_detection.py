"""The detector's parts, against enumeration, SciPy and known truths."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components

import bayesmap as bm
from bayesmap.data.counts import Counts
from bayesmap.surveillance.detection import zones
from bayesmap.surveillance.detection.detector import rises
from bayesmap.surveillance.detection.evidence import Sums, hypotheses
from bayesmap.surveillance.detection.quiet import QuietScores
from bayesmap.surveillance.detection.tails import log_normal_chance
from bayesmap.surveillance.detection.tracking import Noise, follow
from bayesmap.surveillance.detection.variation import Past, rough_variation
from tests.maps import ADJACENCIES


def path(length):
    return bm.Graph.from_edges([(area, area + 1) for area in range(length - 1)])


@pytest.mark.parametrize("name", ADJACENCIES)
def test_every_small_connected_set_is_a_zone_once_and_the_evidence_is_their_sum(name):
    adjacency = ADJACENCIES[name][:12, :12]
    graph, dense = bm.Graph(range(adjacency.shape[0]), adjacency), adjacency.toarray()
    found = zones.zones_of(graph)
    members = [sorted(found.members(zone)) for zone in range(len(found.sizes))]
    sets = [list(each) for size in range(1, 7) for each in combinations(range(len(graph)), size)]
    connected = [each for each in sets if connected_components(dense[np.ix_(each, each)])[0] == 1]
    assert sorted(each for each, prior in zip(members, found.priors, strict=True) if prior) == sorted(
        connected
    )

    logs = np.random.default_rng(0).normal(0, 2, (len(graph), *hypotheses().shape))
    terms = found.priors * [
        np.exp(logs[each].sum(axis=0)[int(len(each) > 1)]) @ hypotheses()[int(len(each) > 1)]
        for each in members
    ]
    [score], [best] = found.evidence(logs[None], hypotheses())
    assert (score, best) == (pytest.approx(np.log(terms.sum())), terms.argmax())
    assert found.evidence(0 * logs[None], hypotheses())[0] == pytest.approx(0, abs=1e-9)


def test_a_hub_does_not_make_the_zones_too_many():
    found = zones.zones_of(bm.Graph.from_edges([(0, area) for area in range(1, 900)]))
    assert len(found.sizes) < 50_000 and np.count_nonzero(found.priors[found.sizes == 2]) == 899


def test_a_zone_grows_along_a_river_and_a_distant_spike_is_another():
    logs = np.full((60, *hypotheses().shape), -3.0)
    logs[5:30], logs[50] = 4.0, 15.0
    assert [sorted(each.areas) for each in rises(zones.zones_of(path(60)), logs, 2.0)] == [
        [*range(5, 30)],
        [50],
    ]


def test_without_lasting_departures_the_filters_likelihood_is_negative_binomial():
    rng = np.random.default_rng(0)
    means = np.exp(rng.normal(1, 2, (9, 5)))
    low = rng.poisson(means).astype(float)
    high = low + 4 * (rng.random(low.shape) < 0.3)
    low[2, 3] = high[2, 3] = np.nan
    noise, spread = Noise(1e-14, 0.5, 1e-14, 1e-14, 0.5, 0.2, 0.4, 0.3), np.arange(1.0, 6)
    track, value = follow(low[None], high[None], means, noise, spread, scored=np.ones(9, dtype=bool))
    excess = spread * (0.4 + 0.2 * means * (1 + means) ** -0.3)
    counts = np.nan_to_num(low) + np.arange(5)[:, None, None]
    masses = stats.nbinom.pmf(counts, means / excess, 1 / (1 + excess)) * (counts <= high)
    known, factorials = ~np.isnan(low), stats.poisson.logpmf(np.nan_to_num(low), 1) + 1
    assert value == pytest.approx((np.log(masses.sum(axis=0)[known]) - factorials[known]).sum(), abs=1e-3)
    np.testing.assert_allclose(
        track.counts[0][known], (masses * counts).sum(axis=0)[known] / masses.sum(axis=0)[known], rtol=1e-5
    )


def test_lasting_and_passing_variation_are_told_apart():
    rng, shape = np.random.default_rng(0), (400, 41)
    paths = rng.standard_normal(shape)
    for period in range(1, len(paths)):
        paths[period] = 0.9 * paths[period - 1] + np.sqrt(0.19) * paths[period]
    means = 30 * np.exp(0.5 * paths[:, :1] + 0.3 * paths[:, 1:] - 0.045)
    counts = rng.poisson(means * rng.gamma(25, 1 / 25, means.shape)).astype(float)
    noise = rough_variation(Past(Counts(counts, counts), 30 + 0 * means, np.ones(400, dtype=bool)), None)[
        0
    ].noise
    found = noise.lasting(30.0), noise.passing(30.0) / 30, noise.area_persistence, noise.map_persistence
    assert found == pytest.approx((0.09, 0.04, 0.9, 0.9), rel=0.15) and 0.15 < noise.map_variance < 0.4


@pytest.mark.parametrize("is_log_normal", [False, True])
def test_the_tail_of_the_noise_is_recognised_despite_outbreaks(is_log_normal):
    rng, ones = np.random.default_rng(0), np.ones(6000)
    factors = rng.lognormal(-0.16, 0.32**0.5, 6000) if is_log_normal else rng.gamma(1 / 0.3, 0.3, 6000)
    factors[::200] *= 4
    chance = log_normal_chance(rng.poisson(8 * factors), 8 * ones, 0.3 * ones, 0 * ones)
    assert chance == pytest.approx(float(is_log_normal), abs=0.01)


def test_the_chance_is_a_frequency_over_all_scales_together():
    rng = np.random.default_rng(0)
    quiet, (local, total) = QuietScores(*rng.standard_normal((2, 20_000))), rng.standard_normal((2, 100_000))
    least = np.minimum(quiet.chance(local, False), quiet.chance_of_total(total, 1))
    assert [(least <= share).mean() for share in (0.01, 0.05, 0.3)] == pytest.approx(
        [0.01, 0.05, 0.3], rel=0.2
    )
    assert ((local >= quiet.local_cut_off(0.05)) == (quiet.chance(local, False) <= 0.05)).all()
    assert quiet.chance_of_total(np.array(2.0), 0.001) == pytest.approx(3 * stats.norm.sf(2), rel=0.15)


@pytest.mark.parametrize("log_variance", [0.0, 0.5])
def test_the_usual_range_holds_95_per_cent(log_variance):
    rng = np.random.default_rng(1)
    counts = rng.negative_binomial(8, 8 / (8 + 200 * rng.lognormal(0, np.sqrt(log_variance), 400_000)))
    forecast = Sums(*np.array([0, 200, 200 + 200**2 / 8, log_variance, 0]))
    np.testing.assert_allclose(forecast.usual_range(), np.quantile(counts, [0.025, 0.5, 0.975]), rtol=0.03)
