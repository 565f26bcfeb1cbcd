import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsmm import AugmentedChain, fit_chain, sojourns
from hsmm.errors import HorizonWarning, InputError
from tests.analysis.reference import SWAP, dense, finite_chain, random_kernel

pytestmark = pytest.mark.filterwarnings("error::hsmm.errors.HSMMWarning")


@pytest.mark.parametrize("seed", range(20))
def test_matrix_blocks_and_kernel_are_those_of_the_definition(seed):
    chain, ages = finite_chain(seed)
    matrix, n = dense(chain, ages), chain.n_states
    assert_allclose(chain.transition_matrix().toarray(), matrix, atol=1e-15)
    A, D = chain.blocks()
    older = np.minimum(np.arange(ages) + 1, ages - 1)
    assert_allclose(A.reshape(-1, n), matrix[:, :n], atol=1e-15)
    assert_allclose(D, matrix.reshape(ages, n, ages, n)[np.arange(ages), :, older], atol=1e-15)
    Q, jumps = chain.kernel(), np.reshape(chain.jumps, (-1, n, n))
    pmf = np.array([law.pmf(np.arange(1, len(Q) + 1)) for law in chain.sojourns]).T
    by_age = jumps[np.minimum(np.arange(len(Q)), len(jumps) - 1)]
    assert_allclose(Q, pmf[:, :, None] * by_age, atol=1e-15)
    assert_allclose(Q.sum(axis=0), chain.embedded(), atol=1e-14)


@pytest.mark.parametrize("seed", range(10))
def test_polynomial_gives_the_characteristic_polynomial(seed):
    chain, ages = finite_chain(seed)
    matrix, coefficients = dense(chain, ages), chain.determinant_coefficients()
    for z in (1.1, -1.05, 0.7 + 0.8j):
        expected = np.linalg.det(z * np.eye(len(matrix)) - matrix)
        assert_allclose(np.linalg.det(chain.matrix_polynomial(z)), expected, rtol=1e-10)
        assert_allclose(chain.determinant(z), expected, rtol=1e-10)
        assert_allclose(np.polyval(coefficients, z), expected, rtol=1e-10)


def test_polynomial_is_the_papers():
    Q = random_kernel(0, 3, 4)
    chain = AugmentedChain.from_kernel(Q)
    expected = 0.5**4 * np.eye(3) - sum(0.5 ** (3 - t) * Q[t].T for t in range(4))
    assert_allclose(chain.matrix_polynomial(0.5), expected, atol=1e-15)
    assert_allclose(chain.determinant(0), np.linalg.det(-Q[-1]))


def test_log_determinant_outlives_the_range_of_doubles():
    chain = AugmentedChain.from_kernel(random_kernel(0, 2, 300))
    for z in (30.0, -0.01, 0.02j):
        sign, size = np.linalg.slogdet(z * np.eye(600) - dense(chain, 300))
        logarithm = chain.determinant(z, log=True)
        assert_allclose([logarithm.real, np.exp(1j * logarithm.imag)], [size, sign], atol=1e-8)
    with pytest.raises(InputError, match="degree 600"):
        chain.determinant_coefficients()


def test_any_kernel_comes_back():
    Q = random_kernel(1, 4, 9)
    Q[[0, 4], 0], Q[5:, 1], Q[:, 3], Q[:3, 2, 0] = 0, 0, 0, 0
    Q[:, :3] /= Q.sum(axis=(0, 2))[:3, None]
    chain = AugmentedChain.from_kernel(Q, states="abcd")
    assert_allclose(chain.kernel(), Q, atol=1e-15)
    assert chain.sojourns[3] == sojourns.Absorbing()


def test_kernel_that_factorises_gives_plain_jumps():
    jumps = np.array([[0, 0.3, 0.7], [0.1, 0, 0.9], [1, 0, 0]])
    chain = AugmentedChain([sojourns.LinearFactor(-0.1, T, shift=1) for T in (3, 7, 9)], jumps)
    assert_allclose(AugmentedChain.from_kernel(chain.kernel()).jumps, jumps, strict=True)


@pytest.mark.parametrize(
    ("Q", "message"),
    [
        (np.eye(2), "3-dimensional"),
        (np.ones((2, 2, 3)), r"\(ages, S, S\)"),
        ([np.eye(2)], "from_markov"),
        ([[[0, 0.5], [1, 0]]], r"Q\[:, 0, :\] sums to 0.5"),
        ([[[0, 2], [1, 0]], [[0, -1], [0, 0]]], "negative"),
    ],
)
def test_bad_kernels_are_refused(Q, message):
    with pytest.raises(InputError, match=message):
        AugmentedChain.from_kernel(Q)


def test_age_bands_recover_a_kernels_dependence_on_the_destination():
    by_band = np.array([[0, 0.9, 0.1], [0, 0.5, 0.5], [0, 0.15, 0.85]])
    Q = np.zeros((16, 3, 3))
    Q[:, 0] = np.repeat(by_band, [3, 7, 6], axis=0) / 16
    Q[:2, 1:, 0] = 0.5
    path = AugmentedChain.from_kernel(Q).sample(100_000, rng=0)
    banded = fit_chain(path, "nonparametric", age_bands=[3, 10])
    # The rarest band has about 1,900 exits, so its standard error is under 0.012.
    assert_allclose(banded.model.jumps[[0, 3, 10], 0], by_band, atol=0.04)
    assert_allclose(banded.model.kernel(), Q, atol=0.03)
    assert banded.bic < fit_chain(path, "nonparametric").bic


@pytest.mark.parametrize("method", ["kernel", "blocks", "transition_matrix"])
def test_a_horizon_that_changes_a_law_is_reported(method):
    chain = AugmentedChain([sojourns.NegativeBinomial(3, 10), sojourns.Geometric(0.5)], SWAP)
    getattr(chain, method)()
    with pytest.warns(HorizonWarning, match="state 0") as caught:
        getattr(chain, method)(max_age=12)
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match="max_age"):
        getattr(chain, method)(max_age=0)


def test_a_geometric_law_needs_one_age_in_any_guise():
    laws = [sojourns.NegativeBinomial(1, 5), sojourns.Weibull(1, 10)]
    assert AugmentedChain(laws, SWAP).transition_matrix().shape == (2, 2)


def test_kept_tables_are_no_part_of_the_value():
    chain = AugmentedChain([sojourns.LinearFactor(-1e-4, 5000)] * 2, SWAP)
    size = len(pickle.dumps(chain))
    chain.stationary()[:] = 0
    assert chain.stationary().sum() == pytest.approx(1)
    assert len(pickle.dumps(chain)) < size + 1000  # the table of ρ takes 160,000 bytes
    assert pickle.loads(pickle.dumps(chain)) == chain
