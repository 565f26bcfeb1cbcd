"""Markov or semi-Markov? Tests, goodness of fit, residuals and the comparison of models."""

from hsmm.diagnostics.markov import markov_test
from hsmm.diagnostics.result import TestResult

__all__ = ["TestResult", "markov_test"]
