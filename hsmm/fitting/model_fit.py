"""The result of fitting a chain or a hidden model, and how it is shown."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, TypeVar

from hsmm._types import Floats, Seed
from hsmm.chain.augmented import AugmentedChain
from hsmm.fitting.evidence import Observations
from hsmm.fitting.model_tables import Table, model_tables, plural
from hsmm.fitting.result import Fit
from hsmm.fitting.space import ModelSpace
from hsmm.hidden.model import HSMM

if TYPE_CHECKING:
    import pandas as pd

Model = TypeVar("Model", AugmentedChain, HSMM)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelFit(Fit[Model]):
    """A `Fit` of a chain or of a hidden model."""

    _hidden: HSMM
    """The model that EM saw. For observed states its emission is the state itself."""
    _space: ModelSpace
    _observations: Observations
    _sojourns_seen: Floats
    """The observed or expected number of sojourns in each state."""

    def summary(
        self,
        *,
        method: str | None = None,
        level: float = 0.95,
        n_resamples: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "pd.DataFrame":
        """The parameters by (state, name), with standard errors and confidence intervals.

        Parameters
        ----------
        method : {"information", "bootstrap", "sequence-bootstrap", "none"}, optional
            The observed information; refits to data simulated from the model; refits to whole
            sequences drawn with replacement; or estimates alone. By default it is the
            information where that is quick, and otherwise `note` says what to ask for.
        level : float
            The confidence level of the intervals.
        n_resamples : int, optional
            The number of refits in a bootstrap; 499 by default.
        rng, n_jobs, progress
            For a bootstrap, as in `fit_hsmm`.

        Returns
        -------
        DataFrame
            `estimate`, `std_error`, `lower`, `upper` and `note`. A parameter that is fixed, is on
            a boundary, is undetermined or was searched (T and the shift) has NaN, and a note.

        Examples
        --------
        >>> from hsmm import fit_chain
        >>> table = fit_chain(list("aaabbaaaabaaabbb" * 20), "geometric").summary()
        >>> table.loc["a", "sojourn stay"][:4].astype(float).round(3).tolist()
        [0.7, 0.032, 0.633, 0.759]
        """
        from hsmm.fitting.uncertainty import Uncertainty

        return Uncertainty(self).summary(method, level, n_resamples, rng, n_jobs, progress)

    def plot(self) -> Any:
        """A matplotlib figure of the fit; see `hsmm.plot.model_fit`."""
        import hsmm

        return hsmm.plot.model_fit(self)

    def _title(self) -> str:
        kind = "Hidden semi-Markov model" if isinstance(self.model, HSMM) else "Semi-Markov chain"
        chain, count = self._hidden.chain, self._observations.count
        return (
            f"{kind}: {plural(chain.n_states, 'state')}, {chain.start} start, "
            f"{plural(int(self.n_obs), 'step')} in {plural(count, 'sequence')}"
        )

    def _body(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        scores = repr(self).splitlines()[1]
        parts = [
            f"<p><b>{escape(self._title())}</b><br>{escape(scores)}</p>",
            *(table.html() for table in self._tables()),
            *(f"<p>Note: {escape(note)}</p>" for note in self.notes),
        ]
        return f"<div>{''.join(parts)}</div>"

    def _tables(self) -> list[Table]:
        model = self._hidden
        return list(model_tables(model.chain, model.emission, self._space, self._sojourns_seen))
