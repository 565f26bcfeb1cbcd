"""Simulate, fit and test semi-Markov and hidden semi-Markov models."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from hsmm import emissions as emissions
    from hsmm import errors as errors
    from hsmm import sojourns as sojourns
    from hsmm.chain.augmented import AugmentedChain as AugmentedChain
    from hsmm.fitting.hidden import fit_hsmm as fit_hsmm
    from hsmm.fitting.observed import fit_chain as fit_chain
    from hsmm.fitting.result import Fit as Fit
    from hsmm.hidden.model import HSMM as HSMM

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
__all__ = [*_MODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"hsmm.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"hsmm.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hsmm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
