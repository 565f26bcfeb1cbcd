import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsmm import AugmentedChain, sojourns
from hsmm.errors import ConvergenceWarning, HorizonWarning, InputError
from tests.analysis.reference import (
    SWAP,
    by_modulus,
    dense,
    finite_chain,
    mismatch,
    nearly_reducible,
    precise,
    random_kernel,
)

pytestmark = pytest.mark.filterwarnings("error::hsmm.errors.HSMMWarning")


def dense_eigenvalues(chain, ages):
    return by_modulus(np.linalg.eigvals(dense(chain, ages)))


@pytest.mark.parametrize("seed", range(40))
def test_leading_eigenvalues_and_vectors_equal_the_dense_ones(seed):
    chain, ages = finite_chain(seed)
    matrix = dense(chain, ages)
    # The ages that cannot occur add a defective zero, which the dense solver smears.
    kept = np.array([law.sf(np.arange(ages)) > 0 for law in chain.sojourns]).T.ravel()
    expected = by_modulus(np.linalg.eigvals(matrix[np.ix_(kept, kept)]))
    k = min(np.count_nonzero(np.abs(expected) > 0.6), 6)
    values, vectors = chain.eigenvectors(k)
    assert mismatch(values, expected) < 1e-8
    assert_allclose(np.abs(values), np.abs(expected[:k]), rtol=0, atol=1e-8)
    flat = vectors.reshape(k, -1)
    assert_allclose(flat @ matrix, values[:, None] * flat, atol=1e-12)
    assert_allclose(vectors[0], chain.stationary(), atol=1e-12)


@pytest.mark.parametrize("shape", ["full", "ring", "star"])
def test_all_eigenvalues_and_the_largest_of_a_crowded_ring(shape):
    star = np.zeros((4, 4))
    star[0, 1:] = star[1:, 0] = 1
    links = {"full": None, "ring": np.eye(4)[[1, 2, 3, 0]], "star": star}[shape]
    Q = random_kernel(3, 4, 100, links)
    chain = AugmentedChain.from_kernel(Q)
    found, expected = chain.eigenvalues(), dense_eigenvalues(chain, 100)
    if shape == "star":  # the dense solver smears its 200 zeros, so take the returns to the hub
        returns = sum(np.convolve(Q[:, 0, j], Q[:, j, 0]) for j in (1, 2, 3))
        expected = np.roots([1, 0, *-returns])
    count = len(expected)
    assert len(found) == 400
    assert not found[count:].any()
    assert mismatch(found[:count], expected) < 1e-8
    assert (np.diff(np.abs(found)) < 1e-14).all()
    assert np.array_equal(np.sort(found), np.sort(found.conj()))
    for k in (2, 9, 20, 45):
        assert_allclose(chain.eigenvalues(k), found[:k], rtol=0, atol=1e-12)


def test_largest_are_found_far_round_the_ring():
    pmf = np.full(600, 1e-7)
    pmf[[149, 299, 599]] = 1
    chain = AugmentedChain([sojourns.Tabulated.from_pmf(pmf / pmf.sum())] * 2, SWAP)
    roots = np.concatenate([np.roots([sign, *-pmf / pmf.sum()]) for sign in (1, -1)])
    found = chain.eigenvalues(40)
    assert mismatch(found, roots) < 1e-10
    assert_allclose(np.abs(found), np.abs(by_modulus(roots)[:40]), rtol=0, atol=1e-12)


def test_high_precision_where_the_dense_answer_is_wrong():
    laws = [sojourns.Geometric(0.875), sojourns.LinearFactor(-0.01, 22)]
    chain = AugmentedChain(laws, SWAP)
    with mpmath.workdps(60):
        # (λ - r) λ^T = (1 - r) Σ f(k) λ^(T - k), for a geometric and a bounded state in turn.
        terms = [1, -0.875, *(-0.125 * laws[1].pmf(np.arange(1, 23)))]
        expected = np.array(
            mpmath.polyroots(terms[::-1], asc=True, maxsteps=500, extraprec=300), complex
        )
    assert mismatch(expected, dense_eigenvalues(chain, 22)) > 1e-4
    assert mismatch(expected, chain.eigenvalues()) < 1e-10


def test_nearly_reducible_chain_in_high_precision():
    chain = nearly_reducible(1e-5)
    with mpmath.workdps(40):
        expected = np.array(mpmath.eig(precise(dense(chain, 3)), right=False), complex)
    assert mismatch(chain.eigenvalues(), expected) < 1e-13


def test_ill_conditioned_small_eigenvalues_are_flagged_and_spoil_no_others():
    laws = [sojourns.LinearFactor(-u / 299, 300) for u in (1.0, 0.95)]
    chain = AugmentedChain(laws, SWAP)
    with pytest.warns(ConvergenceWarning, match="ill-conditioned"):
        found = chain.eigenvalues()
    assert_allclose(found[:15], chain.eigenvalues(15), rtol=0, atol=1e-10)
    pmfs = [law.pmf(np.arange(301)).tolist() for law in laws]
    with mpmath.workdps(40):
        for value in found[1:15:2]:
            root = mpmath.findroot(
                lambda z: mpmath.fprod(mpmath.polyval(pmf, z, asc=True) for pmf in pmfs) - 1,
                (1 / value, 1 / value + 1e-9),
            )
            assert abs(1 / complex(root) - value) < 1e-8


def test_roots_over_hundreds_of_orders_of_magnitude():
    chain = AugmentedChain([sojourns.Weibull(5.5, 14)] * 2, SWAP)
    found, matrix = chain.eigenvalues(max_age=130), dense(chain, 130)
    for power in (1, 2, 30):
        trace = np.linalg.matrix_power(matrix, power).trace()
        assert abs((found**power).sum() - trace) < 1e-8


def test_rows_that_differ_only_below_the_range_of_doubles():
    laws = [sojourns.Weibull(5, 15), *(sojourns.Tabulated(np.full(129, r)) for r in (0.97, 0.99))]
    chain = AugmentedChain(laws, [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]])
    with pytest.warns(ConvergenceWarning, match=r"modulus up to 0\.0"):
        found = chain.eigenvalues()
    assert mismatch(dense_eigenvalues(chain, 130)[:100], found) < 1e-8


def test_survival_may_underflow():
    laws = [sojourns.LinearFactor(-u / 4999, 5000) for u in (1.0, 0.99)]
    chain = AugmentedChain(laws, SWAP)
    found = chain.eigenvalues(5)
    assert found[0] == 1
    for value in found:
        pmfs = [law.pmf(np.arange(1, 2001)) @ value ** -np.arange(1.0, 2001) for law in laws]
        assert abs(np.prod(pmfs) - 1) < 1e-10


@pytest.mark.parametrize("seed", range(5))
def test_markov_chain_keeps_its_eigenvalues(seed):
    P = np.random.default_rng(seed).dirichlet(np.ones(7), 7)
    chain = AugmentedChain.from_markov(P)
    assert len(chain.eigenvalues()) == 7
    assert mismatch(chain.eigenvalues(), np.linalg.eigvals(P)) < 1e-13
    longer = chain.eigenvalues(max_age=30)
    assert_allclose(longer, np.append(chain.eigenvalues(), np.zeros(203)), atol=1e-13)


def test_repeated_roots_come_with_their_multiplicity():
    pmf = np.random.default_rng(0).dirichlet(np.ones(40))
    chain = AugmentedChain([sojourns.Tabulated.from_pmf(pmf)] * 5, (1 - np.eye(5)) / 4)
    simple, fourfold = np.roots([1, *-pmf]), np.roots([1, *pmf / 4])
    expected = by_modulus(np.concatenate([simple, np.repeat(fourfold, 4)]))
    assert mismatch(chain.eigenvalues(), expected) < 1e-11
    values, vectors = chain.eigenvectors(45)
    assert_allclose(np.abs(values), np.abs(expected[:45]), atol=1e-11)
    assert mismatch(np.repeat(by_modulus(fourfold)[0], 4), values) < 1e-11
    assert np.linalg.matrix_rank(vectors.reshape(45, -1), tol=1e-8) == 45


def test_a_defective_root_of_a_left_to_right_chain_is_exact():
    laws = [sojourns.Geometric(0.9, shift=2)] * 4 + [sojourns.Absorbing()]
    found = AugmentedChain(laws, np.eye(5, k=1)).eigenvalues()
    assert_allclose(found, [1, *[0.9] * 4, *[0] * 10], rtol=0, atol=1e-15)


def test_periodic_chains_have_roots_of_unity():
    fixed = AugmentedChain([sojourns.Geometric(0, shift=n) for n in (99, 150)], SWAP)
    unity = np.exp(2j * np.pi * np.fft.fftfreq(251))
    assert mismatch(fixed.eigenvalues()[:251], unity) < 1e-15
    assert_allclose(fixed.eigenvalues(3), unity[[0, 1, -1]])
    Q = random_kernel(0, 3, 60) * (np.arange(1, 61) % 3 == 0)[:, None, None]
    chain = AugmentedChain.from_kernel(Q / Q.sum(axis=(0, 2))[:, None])
    assert_allclose(np.abs(chain.eigenvalues(9)), np.abs(dense_eigenvalues(chain, 60)[:9]))
    assert_allclose(chain.eigenvalues(9)[:3] ** 3, 1)


def test_jumps_of_low_rank_lose_no_eigenvalue():
    rng = np.random.default_rng(0)
    pmfs = rng.dirichlet(np.ones(150), 4)
    laws = [sojourns.Tabulated.from_pmf(pmf) for pmf in pmfs]
    chain = AugmentedChain(laws, np.kron(SWAP, np.full((2, 2), 0.5)))
    expected = np.roots([1, 0, *-np.convolve(pmfs[:2].mean(axis=0), pmfs[2:].mean(axis=0))])
    with pytest.warns(ConvergenceWarning):
        found = chain.eigenvalues()
    assert mismatch(expected[np.abs(expected) > 0.9], found) < 1e-8


def test_the_horizon_grows_until_a_light_tail_no_longer_matters():
    # Both counts have p = 0.8, so the roots solve (0.2 / (λ - 0.8))^10 λ^8 = 1.
    chain = AugmentedChain([sojourns.NegativeBinomial(5, 21)] * 2, SWAP)
    value = chain.eigenvalues(2)[1]
    assert abs((0.2 / (value - 0.8)) ** 10 * value**8 - 1) < 1e-9
    with pytest.warns(HorizonWarning, match="max_age, here 40"):
        short = chain.eigenvalues(2, max_age=40)[1]
    assert abs(short - value) > 1e-4


@pytest.mark.parametrize(
    "law",
    [sojourns.Power(3), sojourns.Power(1), sojourns.LogLogistic(3, 8), sojourns.LogNormal(2, 1)],
)
def test_with_a_heavy_tail_the_second_eigenvalue_creeps_to_one(law):
    chain, seconds = AugmentedChain([sojourns.Geometric(0.5), law], SWAP), []
    for max_age in (100, 400, None):
        with pytest.warns(HorizonWarning, match="state 1.*true spectral gap is zero") as caught:
            seconds.append(abs(chain.eigenvalues(2, max_age=max_age)[1]))
        assert caught[0].filename == __file__
    assert 0.9 < seconds[0] < seconds[1] < seconds[2] < 1


@pytest.mark.parametrize("k", [0, 3, 1.5])
def test_k_is_checked(k):
    with pytest.raises(InputError, match="k "):
        AugmentedChain.from_markov(SWAP).eigenvalues(k)
