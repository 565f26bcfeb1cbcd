"""What every fit returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from hsmm._types import Floats

if TYPE_CHECKING:
    import pandas as pd

Model = TypeVar("Model")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Generic[Model]):
    """A fitted model, with how well it fits and how the fit went.

    Attributes
    ----------
    model
        The fitted law, chain or hidden model.
    loglik : float
        Its log-likelihood.
    n_params : int
        The number of parameters fitted. A searched T or shift counts as one.
    n_obs : float
        The n of BIC: the steps observed, or the durations given.
    converged : bool
        False if the fit stopped at its iteration limit or was interrupted.
    history : ndarray
        The best log-likelihood so far, at the start and after each iteration.
    notes : tuple of str
        Optima on a boundary, and every warning that the fit gave.
    """

    model: Model
    loglik: float
    n_params: int
    n_obs: float
    converged: bool
    history: Floats
    notes: tuple[str, ...]

    @property
    def aic(self) -> float:
        """Akaike's criterion; lower is better."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; lower is better."""
        return self.n_params * math.log(self.n_obs) - 2 * self.loglik

    def summary(self) -> "pd.DataFrame":
        """The parameters, one a row."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _body(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        scores = (
            f"log-likelihood {self.loglik:.4f}, {self.n_params} parameters, "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        )
        if not self.converged:
            scores += ", NOT CONVERGED"
        notes = "\n".join(f"Note: {note}" for note in self.notes)
        return "\n\n".join(filter(None, [f"{self._title()}\n{scores}", self._body(), notes]))
