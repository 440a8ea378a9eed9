"""Fits on a real local cluster, which these tests start on the loopback address."""

import os
import pickle
import signal

import dask
import dask.dataframe as dd
import distributed
import pytest

import silvafit as sf
from chunks.test_chunks import DELIVERIES, MODELS, TRIAL, assert_same
from silvafit._chunks import _passes

# Dask's own sockets and deprecations are not under test.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning",
    "ignore::DeprecationWarning:distributed",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as own,
    ):
        yield own


@pytest.mark.parametrize("name", ["components", "ti and slopes", "weeks and groups"])
def test_it_equals_the_fit_in_memory(client, name):
    formula, options = MODELS[name]
    table = DELIVERIES if formula.startswith("density") else TRIAL
    spread = dd.from_pandas(table.reset_index(drop=True), npartitions=5)
    assert_same(sf.fit(formula, spread, **options), sf.fit(formula, table, **options), table)


def test_so_it_does_when_a_worker_dies_on_the_way(client, tmp_path):
    formula, options = MODELS["weeks and groups"]
    visits, here = tmp_path / "visits", os.getpid()

    def read(part):
        """The last partition's third reading, that of the cross-products, kills its worker."""
        if len(part) and part.index[-1] == len(DELIVERIES) - 1:
            assert os.getpid() != here
            with visits.open("a") as log:
                log.write(f"{os.getpid()}\n")
            if len(visits.read_text().split()) == 3:
                os.kill(os.getpid(), signal.SIGKILL)
        return part

    spread = dd.from_pandas(DELIVERIES, npartitions=6)
    fit = sf.fit(formula, spread.map_partitions(read, meta=spread._meta), **options)
    readers = visits.read_text().split()
    assert len(readers) == 4
    assert readers[3] != readers[2]
    assert_same(fit, sf.fit(formula, DELIVERIES, **options), DELIVERIES)


def test_errors_name_the_column_and_the_partition(client):
    spread = dd.from_pandas(TRIAL.reset_index(drop=True), npartitions=3)
    with pytest.raises(sf.DataError, match="Did you mean 'clone'"):
        sf.fit("total ~ clones", spread)
    with pytest.raises(sf.DataError, match=r"chunk \d: .*log"):
        sf.fit("log(branch) ~ d", spread)


def test_only_one_pass_sends_rows_and_few_of_them(monkeypatch):
    sent, run = [], _passes._Job.of_chunk
    monkeypatch.setattr(_passes._Job, "of_chunk", lambda *x: sent.append(run(*x)) or sent[-1])
    table = sf.datasets.simulated_trial(rows=20_000).to_pandas()
    with dask.config.set(scheduler="synchronous"):
        sf.fit("total ~ s(d) + (1 | site)", dd.from_pandas(table, npartitions=1))
    (rows, _), *later = (x.value for x in sent)
    assert set(rows.columns) == {"total", "d", "site"}
    assert rows.n <= 1 + 2 * table["site"].nunique() + 8
    assert later and all(len(pickle.dumps(x)) < len(table) for x in later)
