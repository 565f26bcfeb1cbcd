"""Every law in the sweeps and in EM, a user's own included."""

from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hsmm
from hsmm import sojourns as s
from hsmm.errors import InputError
from hsmm.fitting import l1_distance
from hsmm.sojourns.counts import AgeCounts
from tests.laws.examples import LIGHT, LONG, Cosine, OwnPower, Root
from tests.support.dense import Dense

NEW = LIGHT[10:] + LONG
STARTS = ["fresh", "equilibrium"]


def hidden(law, start):
    chain = hsmm.AugmentedChain([law, s.Geometric(0.7)], [[0, 1], [1, 0]], start=start)
    return hsmm.HSMM(chain, hsmm.emissions.Gaussian([0, 3], [1, 1]))


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("law", NEW, ids=repr)
def test_sweeps_match_the_dense_oracle(law, start):
    model = hidden(law, start)
    # The oracle cuts the age at the start off, which a power tail feels.
    cut = start == "equilibrium" and law._tail_index < np.inf
    steps, ages = (12, 20_000) if cut else (60, 1500)
    x = model.sample(steps, rng=0)[0]
    dense = Dense(model.chain, ages).run(stats.norm.logpdf(x[:, None], [0, 3]))
    assert model.loglik(x) == pytest.approx(dense.loglik, abs=1e-5 if cut else 1e-9)
    assert_allclose(model.posterior(x), dense.posterior, atol=1e-5 if cut else 1e-9)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("law", {type(law): law for law in NEW}.values(), ids=repr)
def test_fits_recover_the_law(law, start):
    model, rng = hidden(law, start), np.random.default_rng(0)
    xs, paths = zip(*(model.sample(80, rng=rng) for _ in range(40)), strict=True)
    families = [law._own_family(), "geometric"]
    observed = hsmm.fit_chain(list(paths), families, start=start)
    fit = hsmm.fit_hsmm(list(xs), sojourn=families, start=start, n_init=1, rng=0, tol=1e-3)
    # A penalty gives up likelihood, by about one unit for each coefficient that it shrinks.
    given_up = len(law._continuous()) if families[0].penalised else 0
    assert observed.loglik > model.chain.loglik(list(paths)) - given_up
    assert fit.loglik > model.loglik(list(xs)) - given_up and fit.converged
    assert l1_distance(observed.model.sojourns[0], law) < 0.25
    assert l1_distance(fit.model.chain.sojourns[0], law) < 0.3


@pytest.mark.parametrize(
    "law",
    [s.FreePolynomial([0.6, 0.1, -0.01], 12, shift=1), s.ExpPolynomial([0.02, 1e-3, 2e-5])],
    ids=repr,
)
def test_length_bias_is_undone_exactly(law):
    # The mean counts of one window of 15 steps, from its first sojourn and from a fresh one.
    fresh, table = AgeCounts.expected_of(law, 15), law._table(15)
    seen = np.exp(table.log_survival) / law.mean()
    spans = np.append(np.zeros(14), max(1 - seen[:-1].sum(), 0) * (seen[-1] > 0))
    seen[-1] = spans[-1]
    first = AgeCounts(np.zeros(15), seen, 1.0, spans).tight()
    fitted = law._own_family().fit(AgeCounts.sum([fresh, first]))
    assert l1_distance(fitted, law) < 1e-3


def test_a_users_law_is_saved_and_fitted_by_name(tmp_path):
    law = Cosine(1, 1)
    assert_allclose(law.rho([1, 2, 3]), np.cos([1, 2, 3]) / 2 + 0.5)
    model = hidden(law, "fresh")
    hsmm.save(model, tmp_path / "model.json")
    assert hsmm.load(tmp_path / "model.json") == model
    fit = hsmm.fit_sojourn(Cosine(0.9, 2.5).rvs(2000, rng=0), "test-cosine")
    assert_allclose(list(fit.model.params.values()), [0.9, 2.5], atol=0.1)
    with pytest.raises(InputError, match="taken"):
        s.register("gamma")(Root)


@pytest.mark.parametrize("T", [10, 5000])
def test_a_users_law_ends_at_its_first_zero(T):
    class Line(s.Custom):
        bounds: ClassVar = {"b": (0, 1)}

        def stay(self, k, b):
            return b * (1 - k / T)

    own, built_in = Line(1, shift=2), s.LinearFactor.from_b(1, T, shift=2)
    assert own.support() == built_in.support()
    assert_allclose([own.mean(), own.mgf(0.1)], [built_in.mean(), built_in.mgf(0.1)])


def test_the_checker_passes_sound_laws_and_names_each_fault():
    for law in (Cosine(0.9, 1), Root(0.1), OwnPower(1.5)):
        assert len(s.check_law(law)) == 6

    def faulty(stay):
        class Faulty(s.Custom):
            bounds: ClassVar = {"p": (0, 1), "q": (0, 1)}

        Faulty.stay = staticmethod(stay)
        return Faulty(0.5, 0.6)

    for stay, message in [
        (lambda k, p, q: p * q, "could determine p, q"),
        (lambda k, p, q: p * q ** (k / k.max()), "other ages"),
        (lambda k, p, q: 1 - p * q**k, "some never do"),
        (lambda k, p, q: p + q * k / 1e4, r"fails 1 of 6.*\n.* outside \[0, 1\]"),
        (lambda k, p, q: p + q * k, r"stay\(1\) = 1.1"),
        (lambda k, p, q: p * q**k, r"top level(.|\n)*register"),
    ]:
        with pytest.raises(InputError, match=message):
            s.check_law(faulty(stay))
