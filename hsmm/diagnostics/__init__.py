"""Markov or semi-Markov? Tests, goodness of fit, residuals and the comparison of models."""

from hsmm.diagnostics.compare_hidden import compare_hsmms
from hsmm.diagnostics.compare_observed import compare_chains, compare_sojourns
from hsmm.diagnostics.durations import geometric_test, goodness_of_fit
from hsmm.diagnostics.hidden import hidden_markov_test
from hsmm.diagnostics.markov import markov_test
from hsmm.diagnostics.ranking import Comparison
from hsmm.diagnostics.residuals import pseudo_residuals
from hsmm.diagnostics.result import TestResult
from hsmm.diagnostics.semi_markov import semi_markov_test

__all__ = [
    "Comparison",
    "TestResult",
    "compare_chains",
    "compare_hsmms",
    "compare_sojourns",
    "geometric_test",
    "goodness_of_fit",
    "hidden_markov_test",
    "markov_test",
    "pseudo_residuals",
    "semi_markov_test",
]
