import base64
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import hsmm
from hsmm import plot
from hsmm.errors import HSMMWarning, InputError
from hsmm.plot import verdict
from tests.plot.reading import svg_texts


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_page_is_self_contained_and_labels_stay_text(hidden_fit):
    page = Page(plot.report(hidden_fit, test=False, title="<script>$1 & $2"))
    assert not page.tags & {"script", "link"}
    assert "<script>$1 & $2" in page.text
    assert "Verdict" not in page.text and "Not drawn" not in page.text
    assert len(page.links) == 7
    assert all(link.startswith("data:image/svg+xml;base64,") for link in page.links)
    drawn = svg_texts(base64.b64decode(page.links[0].partition(",")[2]))
    for state in hidden_fit.model.chain.states:
        assert state in page.text and state in drawn


def test_a_chain_shows_a_given_test_its_warnings_and_what_it_cannot_draw():
    sequences = [list("aaab" * 8 + end * 3) for end in "yz"]
    with pytest.warns(HSMMWarning):
        fit = hsmm.fit_chain(sequences, "geometric")
    test = hsmm.markov_test(sequences, n_resamples=39, rng=0)
    text = Page(plot.report(fit, test=test)).text
    assert test.verdict in text and "39 resamples" in text
    assert fit.notes and all(note in text for note in fit.notes)
    assert "Not drawn" in text and "closed classes" in text


def test_a_comparison_adds_its_ranking_and_a_page_repeats_exactly():
    ranking = hsmm.diagnostics.compare_sojourns([4, 5, 3, 6, 5, 4, 7] * 3, ["geometric", "linear"])
    html = plot.report(ranking)
    assert "Best by BIC" in html and "Not geometric" in html
    assert html == plot.report(ranking)


def test_weights_count_as_repeats_and_shares_get_no_verdict():
    weighted = hsmm.fit_sojourn([1, 2, 3, 4], "geometric", weights=[3, 9, 4, 2])
    repeated = hsmm.diagnostics.geometric_test(np.repeat([1, 2, 3, 4], [3, 9, 4, 2]), rng=0)
    assert verdict.markov_verdict(weighted, 0).pvalue == repeated.pvalue
    shares = hsmm.fit_sojourn([1, 2, 3], "geometric", weights=[0.2, 0.5, 0.3])
    assert "No verdict: the test needs counts" in plot.report(shares)


def test_a_hidden_markov_model_is_not_rejected_for_its_decoded_durations(monkeypatch):
    chain = hsmm.AugmentedChain.from_markov([[0.9, 0.1], [0.1, 0.9]])
    model = hsmm.HSMM(chain, hsmm.emissions.Gaussian([0, 1.5], 1))
    x = model.sample(8000, rng=0)[0]
    assert hsmm.markov_test(model.viterbi(x), rng=0).rejected
    monkeypatch.setattr(verdict, "_HIDDEN_WORK", 10_000)
    result = verdict.markov_verdict(hsmm.fit_hsmm(x, init=model), 0)
    assert result.test == "Is the hidden chain Markov?" and not result.rejected
    assert any("first 1,000 of 8,000 steps" in note for note in result.notes)


def test_a_slow_hidden_test_is_left_to_the_user(hidden_fit, monkeypatch):
    monkeypatch.setattr(verdict, "_HIDDEN_WORK", 100)
    with pytest.raises(InputError, match="too slow for a report"):
        verdict.markov_verdict(hidden_fit, 0)


def test_import_is_light_and_a_report_leaves_matplotlib_as_it_was():
    script = """
import sys, hsmm.plot
assert not {"matplotlib", "pandas"} & set(sys.modules)
import matplotlib
matplotlib.rcParams.update({"backend": "tkagg", "text.usetex": True, "font.size": 3})
before = dict(dict.items(matplotlib.rcParams))
assert "<img" in hsmm.plot.report(hsmm.fit_sojourn([1, 2, 5], "geometric"), test=False)
assert dict(dict.items(matplotlib.rcParams)) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
