import time

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy.sparse.csgraph import shortest_path

import bayesmap as bm
from bayesmap.fitting.regions import divide, regions_of
from bayesmap.graph.regions import bisect, with_halo
from bayesmap.workers import PRIVATE, completed
from tests import examples
from tests.maps import lattice

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")


def cluster(workers, **options):
    return LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=0, **PRIVATE, **options)


@pytest.fixture(scope="module")
def client():
    with cluster(2, processes=False) as local, Client(local, set_as_default=False) as connected:
        yield connected


@pytest.fixture(scope="module")
def model():
    data = bm.datasets.nc_sids()
    data["side"] = np.array(["west", "middle", "east"])[pd.qcut(data["easting_km"], 3, labels=False)]
    data["share"] = data["nonwhite_births_1974"] / data["births_1974"]
    graph = bm.Graph.from_polygons(data, id="fips")
    return bm.Model(
        "sids_1974 ~ scale(share) + bym2(fips)",
        data.sample(97, random_state=0),
        graph,
        population="births_1974",
    )


@pytest.fixture(scope="module")
def fit(model, client):
    return model.fit(seed=1, regions="side", client=client)


def test_cuts_are_even_and_compact_and_a_halo_counts_borders():
    adjacency = lattice(20, 30)
    regions, links = bisect(adjacency, 6), adjacency.tocoo()
    assert set(np.bincount(regions)) == {100}
    assert (regions[links.row] != regions[links.col]).mean() < 0.15
    steps = shortest_path(adjacency, unweighted=True)[regions == 2].min(axis=0)
    for halo in range(3):
        np.testing.assert_array_equal(
            with_halo(adjacency, np.flatnonzero(regions == 2), halo), np.flatnonzero(steps <= halo)
        )


def test_every_row_is_kept_from_exactly_one_region(model):
    regions = regions_of(model, divide(model, "side", 1))
    assert sorted(np.concatenate([each.rows[each.core] for each in regions])) == list(range(100))
    for region in regions:
        assert list(region.model.row_keys["fips"]) == list(model.row_keys["fips"].iloc[region.rows])
        assert len(region.core) < len(region.rows) < 100


def test_it_is_near_the_single_fit_and_says_that_it_is_approximate(model, fit, tmp_path):
    single, risk = model.fit(seed=1).risk(), fit.risk()
    pd.testing.assert_frame_equal(risk.iloc[:, :4], single.iloc[:, :4])
    assert np.corrcoef(risk["mean"], single["mean"])[0, 1] > 0.9
    assert list(fit.regions[:97]) == list(model.source["side"])
    assert fit.diagnose().converged and fit.diagnose().approximate
    assert (
        set(risk["status"]) == set(fit.summary()["status"]) == set(fit.ratios()["status"]) == {"approximate"}
    )
    assert "bym2_fips_sigma[east]" in fit.summary().index and "log_risk" in fit.idata.posterior
    assert "3 regions were fitted apart" in fit.report(tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(bm.InputError, match="regional fit"):
        fit.sensitivity()


@pytest.mark.parametrize(
    "options",
    [
        {
            "right": "x + bym2(id) + rw1(year) + icar(id):rw1(year)",
            "family": "negative_binomial",
            "hide": True,
        },
        {"right": "s(x, k=5) + icar(id) + ar1(year)", "family": "binomial", "quantile": 0.7},
    ],
    ids=lambda options: options["right"],
)
@pytest.mark.slow
def test_with_the_whole_map_as_halo_it_is_the_single_fit(options, client):
    data = examples.table(6, options["family"], options.get("hide", False))
    graph = bm.Graph(examples.IDS, lattice(17, 1))
    given = {"trials": "trials"} if options["family"] == "binomial" else {"expected": "expected"}
    model = bm.Model(
        f"cases ~ {options['right']}",
        data,
        graph,
        family=options["family"],
        quantile=options.get("quantile"),
        **given,
    )
    regional, single = model.fit(seed=1, regions=2, halo=17, client=client), model.fit(seed=1)
    for one, other in ((regional.risk(), single.risk()), (regional.forecast(2), single.forecast(2))):
        assert list(one) == [*other, "status"] and one[["id", "year"]].equals(other[["id", "year"]])
        assert (
            abs(np.log(one["median"] / other["median"]) / np.log(other["upper"] / other["lower"])) < 0.06
        ).all()


def test_results_do_not_depend_on_the_workers_and_survive_saving(model, fit, tmp_path):
    alone = model.fit(seed=1, regions=dict(zip(model.data["fips"], model.source["side"], strict=True)))
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    for other in (alone, loaded):
        pd.testing.assert_frame_equal(other.risk(), fit.risk(), check_exact=True)
        assert other.diagnose().verdict == fit.diagnose().verdict


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": "province"}, "province"),
        ({"regions": 90}, "from 1 to 50"),
        ({"regions": 2, "halo": -1}, "halo="),
        ({"regions": 2, "method": "laplace"}, "block sampler"),
        ({"regions": {"37009": "a"}}, "no region for"),
        ({"regions": "fips", "halo": 0}, "one area"),
        ({"regions": 2, "client": 8786}, "client="),
    ],
)
def test_wrong_options_are_refused(model, options, message):
    with pytest.raises(bm.InputError, match=message):
        model.fit(**options)


def test_many_models_and_replicates_take_the_same_client(client):
    models = {seed: examples.model("bym2(id)", data=examples.table(seed=seed)) for seed in range(3)}
    for name, fit in bm.fit_many(models, seed=4, client=client).items():
        pd.testing.assert_frame_equal(fit.risk(), models[name].fit(seed=4).risk(), check_exact=True)
    draws = bm.replicate(
        lambda seed: np.random.default_rng(seed).random(), 6, seed=1, client=client.scheduler.address
    )
    assert len(set(draws)) == 6 and draws == bm.replicate(
        lambda seed: np.random.default_rng(seed).random(), 6, seed=1
    )


@pytest.mark.slow
def test_killing_a_worker_process_changes_nothing(model):
    import os
    import signal
    from concurrent.futures import ThreadPoolExecutor

    options = {"seed": 1, "regions": 8, "draws": 3000}
    with cluster(2) as local, Client(local) as connected, ThreadPoolExecutor() as pool:
        address, pid = next(iter(connected.run(os.getpid).items()))
        running = pool.submit(model.fit, client=connected, **options)
        while not connected.processing()[address]:
            assert not running.done()
            time.sleep(0.01)
        os.kill(pid, signal.SIGKILL)
        pd.testing.assert_frame_equal(running.result().risk(), model.fit(**options).risk(), check_exact=True)


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_large_task_is_sent_without_a_warning(client):
    assert list(completed(client, np.sum, [(np.ones(2_000_000),)])) == [(0, 2_000_000)]
