"""The report: one HTML page that needs no other file, no network and no script."""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING, Any

from numpy.linalg import LinAlgError

import hsmm
from hsmm import _checks
from hsmm._types import Seed
from hsmm.errors import HSMMWarning, InputError
from hsmm.fitting.duration_fit import DurationFit
from hsmm.fitting.model_fit import ModelFit
from hsmm.fitting.model_tables import Table
from hsmm.plot.overviews import WIDTH
from hsmm.plot.panels import Panel, panels_of
from hsmm.plot.verdict import markov_verdict

if TYPE_CHECKING:
    from hsmm.diagnostics import TestResult

_FAILURES = (InputError, ArithmeticError, LinAlgError)
_MOST_ROWS, _OPEN_ROWS = 2000, 40
# The browser sets the text, so labels may be in any script that it has a font for.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "hsmm"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2; margin-bottom: .4rem }
h2 { font-size: 1.25rem; margin: 2.2rem 0 .6rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1.05rem; margin: 1rem 0 0 }
table { display: block; overflow-x: auto; border: 0; border-collapse: collapse; margin: .6rem 0;
  font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { border: 0; border-bottom: 1px solid #e2e2e2; padding: .2rem .7rem; text-align: right }
th { border-color: #888 }
td { white-space: nowrap }
summary { cursor: pointer; font-weight: bold; margin-top: 1rem }
.verdict, .warnings { border-left: 4px solid #0072B2; background: #f1f7fb; padding: .7rem 1rem }
.warnings { border-color: #E69F00; background: #fdf7ea; padding-left: 2rem }
.figures { display: flex; flex-wrap: wrap; gap: 0 2% }
figure { margin: 0; width: 100%; break-inside: avoid }
@media (min-width: 44rem) { figure.half { width: 49% } }
img { width: 100% }
figcaption p, footer, .aside { color: #555; font-size: .9rem; margin: .2rem 0 .5rem }
footer { margin-top: 2rem }
"""


def report(
    fit: Any, *, test: "TestResult | bool" = True, title: str | None = None, rng: Seed = 0
) -> str:
    """A fit as one self-contained HTML page: verdict, warnings, parameters and plots.

    It needs no display. A part that cannot be made is replaced by the reason.

    Parameters
    ----------
    fit : Fit or Comparison
        From `fit_sojourn`, `fit_chain` or `fit_hsmm`. A comparison adds its ranking to the report
        of its winner.
    test : TestResult or bool
        The verdict to show. True runs `geometric_test`, `markov_test` or `hidden_markov_test`,
        cut down where it would be slow, as the page then says. False leaves it out.
    title : str, optional
        The heading.
    rng : int or numpy.random.Generator
        Seeds the test and the plots.

    Returns
    -------
    str
        To be written as UTF-8.

    Examples
    --------
    >>> from hsmm import fit_sojourn
    >>> page = report(fit_sojourn([4, 5, 3, 6, 5, 4, 7, 5, 4, 6], "negative-binomial"))
    >>> "Not geometric" in page
    True
    """
    from hsmm.diagnostics import Comparison, TestResult

    comparison, fit = (fit, fit.best) if isinstance(fit, Comparison) else (None, fit)
    if not isinstance(fit, DurationFit | ModelFit):
        raise InputError(
            "fit must be the result of fit_sojourn, fit_chain, fit_hsmm or a comparison; "
            f"got {type(fit).__name__}"
        )
    if not isinstance(test, TestResult | bool):
        raise InputError(f"test must be a TestResult, True or False; got {type(test).__name__}")
    for_test, for_plots = _checks.generator(rng).integers(2**63, size=2).tolist()
    kind, _, about = fit._title().splitlines()[0].partition(": ")
    heading = escape(kind if title is None else str(title))
    with _doubts() as doubts:
        parameters = _parameters(fit)
    figures = "".join(map(_figure, panels_of(fit, for_plots)))
    sections = {
        "Verdict": _verdict(fit, test, for_test) if test else "",
        "Warnings": _warnings([*fit.notes, *doubts]),
        "Candidates": comparison._repr_html_() if comparison else "",
        "Parameters": parameters,
        "Plots": f'<div class="figures">{figures}</div>',
    }
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{heading}</h1>",
        f"<p>{escape(about if title is None else f'{kind}: {about}')}<br>{_scores(fit)}</p>",
        *(f"<h2>{name}</h2>\n{body}" for name, body in sections.items() if body),
        f"<footer>Made by hsmm {hsmm.__version__}</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)


@contextmanager
def _doubts() -> Iterator[list[str]]:
    """Collects this package's warnings for the page, in a list that is filled on leaving."""
    found: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HSMMWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield found
    for warning in caught:
        if issubclass(warning.category, HSMMWarning):
            found.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=2)


def _scores(fit: DurationFit | ModelFit[Any]) -> str:
    return (
        f"log-likelihood {fit.loglik:z,.2f}, {fit.n_params} parameters, AIC {fit.aic:,.2f}, "
        f"BIC {fit.bic:,.2f}{'' if fit.converged else ', <b>not converged</b>'}"
    )


def _verdict(fit: DurationFit | ModelFit[Any], test: "TestResult | bool", rng: Seed) -> str:
    try:
        with _doubts():  # a result repeats its warnings in its verdict and notes
            result = markov_verdict(fit, rng) if isinstance(test, bool) else test
    except _FAILURES as error:
        return f'<p class="verdict">No verdict: {escape(str(error))}.</p>'
    plain = f"<p>{escape(result.verdict)}</p>"
    marked = f'<p class="verdict">{escape(result.verdict)}</p>'
    return result._repr_html_().replace(plain, marked).replace("<p>Note:", '<p class="aside">Note:')


def _warnings(notes: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in dict.fromkeys(notes))
    return f'<ul class="warnings">{items}</ul>' if items else "<p>None.</p>"


def _parameters(fit: DurationFit | ModelFit[Any]) -> str:
    if isinstance(fit, ModelFit):
        overview = "".join(table.html() for table in fit._tables())
    else:
        shape = f"mean {fit.model.mean():.4g} steps, sd {fit.model.std():.4g}"
        overview = f"<p><code>{escape(repr(fit.model))}</code><br>{shape}</p>"
    try:
        summary = fit.summary()
    except _FAILURES as error:
        return f"{overview}<p>No intervals: {escape(str(error))}.</p>"
    if summary.empty:
        return overview
    flat, keys = summary.head(_MOST_ROWS).reset_index(), summary.index.nlevels
    columns = [
        [name.replace("_", " "), *map(str if place < keys else _cell, flat[name])]
        for place, name in enumerate(flat)
    ]
    more = len(summary) - len(flat)
    footer = f"... {more:,} more rows in summary()" if more else ""
    table = Table("", columns, (*range(keys), len(columns) - 1), footer).html()
    return (
        f"{overview}<details{' open' * (len(flat) <= _OPEN_ROWS)}>"
        f"<summary>Estimates with 95% intervals</summary>{table}</details>"
    )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.5g}"
    return str(value)


def _figure(panel: Panel) -> str:
    with _doubts() as doubts:
        try:
            image, remark = _drawn(panel)
            words = f"{panel.caption} {remark}"
        except _FAILURES as error:
            image, words = "", f"Not drawn: {error}."
    notes = [words, *(f"Note: {doubt}" for doubt in dict.fromkeys(doubts))]
    caption = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return (
        f'<figure class="{"half" if panel.size[0] < WIDTH else "whole"}">'
        f"<figcaption><h3>{panel.heading}</h3>{caption}</figcaption>{image}</figure>\n"
    )


def _drawn(panel: Panel) -> tuple[str, str]:
    """The image element, and any words that the drawing adds. pyplot is never involved."""
    from matplotlib import style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with style.context(["default", _SVG]):
        figure = Figure(figsize=panel.size, layout="constrained")
        said = panel.draw(figure)
        remark = said if isinstance(said, str) else ""
        if not figure.axes:
            return "", remark
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return f'<img alt="{panel.heading}: {escape(panel.caption)}" src="{source}">', remark
