"""One law of each kind, and laws that a user might write."""

from typing import ClassVar

import numpy as np
import pandas as pd

import hsmm
from hsmm import sojourns as s


@s.register("test-cosine")
class Cosine(s.Custom):
    bounds: ClassVar = {"height": (0, 1), "rate": (0, np.pi)}

    def stay(self, k, height, rate):
        return height * (1 + np.cos(rate * k)) / 2


@s.register("test-power")
class OwnPower(s.Custom):
    bounds: ClassVar = {"m": (0, np.inf)}

    def stay(self, k, m):
        return (k / (k + 1)) ** m


@s.register("test-root")
class Root(s.Custom):
    bounds: ClassVar = {"rate": (0, np.inf)}

    def log_stay(self, k, rate):
        return -rate * np.sqrt(k)


LIGHT = [
    s.Geometric(0.8, shift=2),
    s.NegativeBinomial(3, 9, shift=1),
    s.NegativeBinomial(0.6, 4),
    s.LinearFactor(-0.1, 10, shift=3),
    s.PolynomialFactor.from_b(0.7, 4, 15),
    s.PolynomialFactor.from_b(0.9, 4, 15, n=4),
    s.PolynomialFactor(1e-3, 25, 15, n=2),
    s.PolynomialFactor(-1e-4, 20, 15),
    s.Tabulated([0.9, 0.5, 0.7]),
    s.Tabulated([0.9, 0.2, 0.7], tail=True, shift=1),
    s.Poisson(6, shift=1),
    s.Weibull(2, 9),
    s.Gamma(3, 2.5, shift=2),
    s.Gamma(0.5, 6),
    s.FreePolynomial([0.4, 0.05], 9),
    s.FreePolynomial([0.6, 0.1, -0.01], 12, shift=1),
    s.ExpPolynomial([0.3, -0.06, 0.005]),
    s.Smooth([3, 2, 0, 2, 1], 2, 14),
    Cosine(0.95, 0.15),
    Root(0.1, shift=1),
]
LONG = [s.Weibull(0.7, 5), s.LogNormal(1.5, 0.7), s.LogLogistic(3, 6, shift=1), s.Power(2.5)]


def task_times(task):
    table = pd.read_csv(hsmm.__path__[0] + "/data/task_times.csv")
    return table.duration[table.task == task].to_numpy()
