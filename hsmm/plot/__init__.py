"""Figures and the report. Each single plot takes `ax=`, or makes its own, and returns it."""

from hsmm.plot.chains import eigenvalues, forgetting, stationary
from hsmm.plot.estimation import history, profile, variance
from hsmm.plot.laws import cdf, histogram, qq, rho
from hsmm.plot.overviews import durations_fit, model_fit
from hsmm.plot.page import report
from hsmm.plot.scores import residuals
from hsmm.plot.sequences import decoded, posterior

__all__ = [
    "cdf",
    "decoded",
    "durations_fit",
    "eigenvalues",
    "forgetting",
    "histogram",
    "history",
    "model_fit",
    "posterior",
    "profile",
    "qq",
    "report",
    "residuals",
    "rho",
    "stationary",
    "variance",
]
