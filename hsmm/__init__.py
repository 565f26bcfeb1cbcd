"""Simulate, fit and test semi-Markov and hidden semi-Markov models."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from hsmm import diagnostics as diagnostics
    from hsmm import emissions as emissions
    from hsmm import errors as errors
    from hsmm import fitting as fitting
    from hsmm import io as io
    from hsmm import plot as plot
    from hsmm import sojourns as sojourns
    from hsmm.chain.augmented import AugmentedChain as AugmentedChain
    from hsmm.diagnostics import hidden_markov_test as hidden_markov_test
    from hsmm.diagnostics import markov_test as markov_test
    from hsmm.fitting.durations import fit_sojourn as fit_sojourn
    from hsmm.fitting.hidden import fit_hsmm as fit_hsmm
    from hsmm.fitting.observed import fit_chain as fit_chain
    from hsmm.fitting.result import Fit as Fit
    from hsmm.hidden.model import HSMM as HSMM
    from hsmm.io import load as load
    from hsmm.io import save as save

# Names load on first use, so that `hsmm --help` does not wait for numba.
_MODULES = ("diagnostics", "emissions", "errors", "fitting", "io", "plot", "sojourns")
_HOMES = {
    "AugmentedChain": "chain.augmented",
    "Fit": "fitting.result",
    "HSMM": "hidden.model",
    "fit_chain": "fitting.observed",
    "fit_hsmm": "fitting.hidden",
    "fit_sojourn": "fitting.durations",
    "hidden_markov_test": "diagnostics",
    "load": "io",
    "markov_test": "diagnostics",
    "save": "io",
}
# `from hsmm import *` must not shadow the standard library's io.
__all__ = [name for name in (*_MODULES, *_HOMES) if name != "io"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"hsmm.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"hsmm.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hsmm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_MODULES, *_HOMES, "__version__"])
