"""Fits on a real cluster of processes on loopback."""

import os
import pickle
import signal

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

from hsmm import HSMM, AugmentedChain, emissions, fit_hsmm, sojourns
from hsmm.errors import InputError
from hsmm.fitting import remote

MODEL = HSMM(
    AugmentedChain(
        [sojourns.NegativeBinomial(4, 9), sojourns.NegativeBinomial(2, 15)], 1 - np.eye(2)
    ),
    emissions.Gaussian([0, 2], 1),
)


def load(seed, n=1500):
    return MODEL.sample(n, rng=seed)[0]


def delayed(function, count, *args):
    return [dask.delayed(function)(seed, *args) for seed in range(count)]


def assert_same(fit, local):
    np.testing.assert_allclose(fit.history[[0, -1]], local.history[[0, -1]], rtol=1e-9)
    for name, value in local.model.emission.params.items():
        np.testing.assert_allclose(fit.model.emission.params[name], value, atol=1e-5)
    assert (fit.n_obs, fit.n_params, fit.converged) == (local.n_obs, local.n_params, True)


@pytest.fixture(scope="module")
def client():
    load(0), fit_hsmm(load(0), init=MODEL)  # the workers then find the kernels compiled
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def test_same_fit_as_in_one_process(client):
    fit = fit_hsmm(delayed(load, 4), 2, n_init=2, rng=0, client=client)
    assert_same(fit, fit_hsmm([load(seed) for seed in range(4)], 2, n_init=2, rng=0))
    assert "6,000 steps in 4 sequences" in str(fit)
    assert pickle.loads(pickle.dumps(fit)).model == fit.model


def test_only_counts_travel(client, monkeypatch):
    sizes, gather = [], client.gather

    def measured(*args, **options):
        results = gather(*args, **options)
        sizes.append(len(pickle.dumps(results)))
        return results

    monkeypatch.setattr(client, "gather", measured)
    monkeypatch.setattr(remote, "PILOT_STEPS", 2000)
    futures = client.map(load, range(2), n=60_000)
    fit = fit_hsmm(futures, init=MODEL, client=client)
    assert len(sizes) > len(fit.history) and max(sizes) < 60_000 * 8 / 10
    local = fit_hsmm([load(seed, 60_000) for seed in range(2)], init=MODEL)
    assert fit.loglik == pytest.approx(local.loglik, abs=1e-4)


def test_a_symbol_that_the_pilot_would_miss(client, monkeypatch):
    def symbols(seed):
        x = np.where(load(seed) > 1, "high", "low").astype(object)
        x[777] = f"rare {seed}"
        return x

    monkeypatch.setattr(remote, "PILOT_STEPS", 300)
    options = {"emission": "categorical", "sojourn": "geometric", "n_init": 1, "rng": 0}
    fit = fit_hsmm(delayed(symbols, 2), 2, client=client, **options)
    assert fit.model.emission.params["symbols"] == ("high", "low", "rare 0", "rare 1")
    assert fit.loglik == pytest.approx(fit.model.loglik([symbols(0), symbols(1)]), rel=1e-12)


def test_labels_and_bad_input(client):
    def path(seed):
        return MODEL.sample(1500, rng=seed)[1]

    fit = fit_hsmm(delayed(load, 2), labels=delayed(path, 2), init=MODEL, client=client)
    assert_same(fit, fit_hsmm([load(0), load(1)], labels=[path(0), path(1)], init=MODEL))
    with pytest.raises(InputError, match=r"x\[1\] is empty"):
        fit_hsmm([dask.delayed(load)(0), dask.delayed(load)(1, 0)], 2, client=client)


def test_a_worker_killed_midway(client, monkeypatch):
    expect, calls = remote.RemoteEvidence.expect, []

    def expect_and_kill(self, model):
        calls.append(model)
        if len(calls) == 3:
            holder = next(iter(client.who_has(self.observations.shares).values()))[0]
            os.kill(client.run(os.getpid)[holder], signal.SIGKILL)
        return expect(self, model)

    monkeypatch.setattr(remote.RemoteEvidence, "expect", expect_and_kill)
    fit = fit_hsmm(delayed(load, 4), init=MODEL, client=client)
    assert len(calls) > 3
    assert_same(fit, fit_hsmm([load(seed) for seed in range(4)], init=MODEL))
