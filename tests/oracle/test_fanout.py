import os

import dask
import pytest
from dask.callbacks import Callback
from numpy.testing import assert_array_equal
from pytest import approx

import chp
from chp.oracle.fanout import LOOPBACK

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


@pytest.fixture(scope="module")
def case():
    return chp.window(chp.read("belgium"), hours=24)


@pytest.fixture(scope="module")
def alone(case):
    return chp.price(case, scheduler="synchronous")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, **LOOPBACK}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_threads_give_the_same_prices_to_the_last_bit(case, alone, monkeypatch):
    monkeypatch.setattr("chp.oracle.fleet._WORTH_A_THREAD", 1)
    tasks = []
    with dask.config.set(num_workers=2), Callback(pretask=lambda key, *_: tasks.append(key)):
        assert_array_equal(chp.price(case).energy_price, alone.energy_price)
    assert set(tasks) == {"respond-0", "respond-1"}


def test_cluster_by_client_and_by_address(case, alone, client):
    with distributed.get_task_stream(client) as stream:
        assert_array_equal(chp.price(case, scheduler=client).energy_price, alone.energy_price)
    assert any("respond" in str(task["key"]) for task in stream.data)
    by_address = chp.price(chp.read("example6"), oracle="milp", scheduler=client.scheduler.address)
    assert by_address.lower_bound == approx(328.125)
    assert client.status == "running"


def test_the_cluster_listens_on_loopback_only(client):
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = {
        socket.laddr.ip
        for process in family
        for socket in process.net_connections()
        if socket.status == "LISTEN"
    }
    assert listening == {"127.0.0.1"}


def test_scenarios_on_a_cluster(client):
    result = chp.price_scenarios(
        {name: chp.read(name) for name in ("example2", "example6")}, scheduler=client
    )
    assert result.lower_bound.values == approx([837.5, 328.125])


def test_a_worker_killed_in_mid_run_changes_nothing(case, alone, client):
    killed = []

    def kill_a_worker(row):
        if row.number == 3:
            holder = next(worker for worker, keys in client.has_what().items() if keys)
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            psutil.Process(killed[0]).kill()

    prices = chp.price(case, scheduler=client, progress=kill_a_worker)
    assert killed
    assert prices.status == "optimal"
    assert_array_equal(prices.energy_price, alone.energy_price)


def test_unknown_scheduler(case):
    with pytest.raises(chp.InputError, match="unknown scheduler 'thread'"):
        chp.price(case, scheduler="thread")
