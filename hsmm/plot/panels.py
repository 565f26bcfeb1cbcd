"""The report's figures, each with its heading and what to look for in it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from hsmm._types import Seed
from hsmm.fitting.duration_fit import DurationFit
from hsmm.fitting.model_fit import ModelFit
from hsmm.hidden.model import HSMM
from hsmm.plot.chains import eigenvalues, forgetting, stationary
from hsmm.plot.estimation import history
from hsmm.plot.laws import histogram, qq, rho
from hsmm.plot.overviews import ROW, WIDTH, draw_opening, durations_fit, main_states, opening_height
from hsmm.plot.scores import KINDS, by_column
from hsmm.plot.sources import model_and_data
from hsmm.plot.style import drop_legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESIDUAL_COLUMNS = 4
_RHO = (
    "ρ is the probability of staying one more step. In a Markov chain it is the same at every "
    "age, as on the dashed line."
)


class Panel(NamedTuple):
    heading: str
    caption: str
    size: tuple[float, float]
    draw: Callable[["Figure"], Any]
    """It may resize the figure, and may return words to add to the caption."""


def panels_of(fit: DurationFit | ModelFit[Any], rng: Seed) -> Iterator[Panel]:
    if isinstance(fit, DurationFit):
        caption = f"{_RHO} Points near the diagonal of the QQ plot mean a good fit."
        size = WIDTH, 2.3 * ROW
        yield Panel("Durations", caption, size, lambda figure: durations_fit(fit, figure=figure))
        return
    hidden = isinstance(fit.model, HSMM)
    yield Panel(
        "The data",
        "The observations over the most probable path, and each state's probability."
        if hidden
        else "The state at each step.",
        (WIDTH, opening_height(fit)),
        lambda figure: draw_opening(figure, fit, figure.add_gridspec()[0]),
    )
    caveat = " Posterior paths lean toward the fitted law, so agreement is weak evidence." * hidden
    yield Panel("Sojourns", _RHO + caveat, (WIDTH, ROW), partial(_sojourns, fit, rng))
    if hidden:
        caption = (
            "Under a true model these are independent and standard normal. A bend points to the "
            "emission, and autocorrelation to the chain."
        )
        yield Panel("Residuals", caption, (WIDTH, ROW), partial(_residuals, fit, rng))
    singles: list[tuple[str, str, Callable[..., Any]]] = [
        ("The long run", "How often the chain is in each state at each age.", stationary),
        ("Forgetting", "How far the chain is from its long-run law after a start.", forgetting),
        ("Eigenvalues", "Those near the circle fade slowly; complex ones oscillate.", eigenvalues),
    ]
    if len(fit.history) > 1:
        singles.append(("Convergence", "The climb of EM that gave this fit.", history))
    for heading, caption, plot in singles:
        size = WIDTH / 2, 4.6 if plot in (eigenvalues, history) else 3.4
        yield Panel(heading, caption, size, partial(_single, plot, fit))


def _single(plot: Callable[..., Any], fit: ModelFit[Any], figure: "Figure") -> None:
    plot(fit, ax=figure.add_subplot())


def _sojourns(fit: ModelFit[Any], rng: Seed, figure: "Figure") -> str:
    stays, left_out = main_states(fit, rng)
    if not stays:
        return "No state is ever left."
    for own, (first, second, third) in zip(stays, _rows(figure, len(stays)), strict=True):
        rho(own, ax=first)
        histogram(own, ax=second)
        if own is not stays[0]:
            drop_legend(first)
        if own.counts is None:
            third.remove()
        else:
            qq(own, ax=third)
    return left_out


def _residuals(fit: ModelFit[Any], rng: Seed, figure: "Figure") -> str:
    every = by_column(*model_and_data(fit, None, None), rng)
    width, shown = len(every), min(len(every), _RESIDUAL_COLUMNS)
    for scores, row in zip(every, _rows(figure, shown), strict=False):
        for draw, ax in zip(KINDS.values(), row, strict=True):
            draw(ax, scores)
    return f"The first {shown} of {width} columns are shown." * (shown < width)


def _rows(figure: "Figure", count: int) -> Any:
    figure.set_size_inches(WIDTH, ROW * count)
    return figure.subplots(count, 3, squeeze=False)
