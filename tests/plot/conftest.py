import pytest
from matplotlib.figure import Figure

import hsmm
from hsmm import emissions, sojourns


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture(scope="session")
def model():
    """Its labels are a broken formula, markup, and a name that legends drop."""
    laws = [
        sojourns.NegativeBinomial(6, 12),
        sojourns.LinearFactor(-0.1, 10),
        sojourns.Geometric(0.8),
    ]
    jumps = [[0, 0.7, 0.3], [0.5, 0, 0.5], [0.9, 0.1, 0]]
    chain = hsmm.AugmentedChain(laws, jumps, states=[r"$\frac{$", "<script>", "_low"])
    return hsmm.HSMM(chain, emissions.Gaussian([0, 3, 6], 1))


@pytest.fixture(scope="session")
def hidden_fit(model):
    return hsmm.fit_hsmm(model.sample(600, rng=0)[0], init=model, sojourn="negative-binomial")
