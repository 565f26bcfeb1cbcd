import json
import os
from pathlib import Path

import numpy as np
import pytest

import hsmm
from hsmm import HSMM, AugmentedChain
from hsmm import emissions as e
from hsmm import sojourns as s
from hsmm.emissions.names import TYPES
from hsmm.errors import InputError
from hsmm.sojourns.names import LAWS

FORMAT_1 = Path(__file__).parent / "saved" / "format1"
SWAP = [[0, 1], [1, 0]]
COUNTS = np.array([1.0, 2, 1, 4, 5, np.nan, 4, 1])
PAIRS = np.column_stack([COUNTS, 6 - COUNTS])


def hidden(first, second, emission, **options):
    return HSMM(AugmentedChain([first, second], SWAP, **options), emission)


def stream_of(model, x):
    stream = model.stream()
    stream.update(x)
    return stream


COV = [[[1, 0.5], [0.5, 2]], [[2, 0], [0, 1]]]
MODELS = {
    "gaussian": hidden(s.Geometric(0.8), s.NegativeBinomial(2, 5), e.Gaussian([1, 4], [1, 0.5])),
    "student-t": hidden(
        s.LinearFactor(-0.1, 10, shift=1),
        s.PolynomialFactor(-0.001, 3, 12),
        e.StudentT([3, 9], [1, 4], [1, 2]),
    ),
    "gamma": hidden(
        s.Tabulated([0.9, 0.5]),
        s.Tabulated([0.9, 0.5], tail=True),
        e.Gamma([2, 8], [0.5, 0.6], zero_mass=[0.1, 0.01]),
    ),
    "von-mises": hidden(s.Poisson(2), s.Weibull(1.5, 4), e.VonMises([1, -2], [2, 0.5])),
    "poisson": hidden(s.Gamma(2, 1.5), s.LogNormal(1, 0.5), e.Poisson([1, 4]), start="equilibrium"),
    "negative-binomial": hidden(s.LogLogistic(3, 4), s.Power(2.5), e.NegativeBinomial(3, [1, 4])),
    "categorical": hidden(
        s.FreePolynomial([0.4, 0.1], T=5),
        s.ExpPolynomial([0.1, 0.05]),
        e.Categorical([[0.5, 0.2, 0.1, 0.1, 0.1], [0.1] * 4 + [0.6]], symbols=[1, 2, "1", 4, 5]),
        states=["10", 10],
    ),
    "multivariate-gaussian": hidden(
        s.Smooth([2, 1, 0.5, 1.5, 0], first=1, last=20),
        s.Geometric(0.5, shift=1),
        e.MultivariateGaussian([[1, 4], [4, 1]], COV),
    ),
    "gaussian-mixture": hidden(
        s.Geometric(0.5),
        s.Geometric(0.6),
        e.GaussianMixture([[0.3, 0.7], [0.5, 0.5]], [[0, 2], [3, 5]], [[1, 2], [1, 0.5]]),
    ),
    "autoregressive": hidden(
        s.Poisson(2), s.Poisson(3), e.Autoregressive([1, 2], [[0.2, 0.1], [0.5, 0]], [1, 2])
    ),
    "precomputed": hidden(s.Geometric(0.5), s.Poisson(3), e.Precomputed(2)),
    "independent": hidden(
        s.Geometric(0.5),
        s.Poisson(3),
        e.Independent([e.Poisson([1, 4]), e.Gamma([4, 1], 1)], columns=["n", "größe"]),
    ),
    "chain": AugmentedChain(
        [s.Poisson(1), s.Geometric(0.5), s.Absorbing()],
        [[[0, 1, 0], [0.9, 0, 0.1], [0, 0, 0]], [[0, 0.5, 0.5], [0.2, 0, 0.8], [0, 0, 0]]],
        initial=[0.25, 0.75, 0],
        states=["éveil", ("N", 2), 2.5],
    ),
    "rare-exits": AugmentedChain.from_markov([[1 - 1e-15, 1e-15], [0.5, 0.5]]),
    "rare-table": s.Tabulated.from_pmf([1e-20, 0.5, 0.5]),
    "linear-limit": s.PolynomialFactor._from_shape(0.9, 0.0, 10, 3, 0),
    "emission": e.Gaussian([0, 0.1], 1 / 3),
}


def score(model):
    """A number that depends on what the parameters mean."""
    if isinstance(model, s.Sojourn):
        return float(model.logpmf([1, 2, 3]).sum())
    if isinstance(model, e.Emission):
        return float(model.logpdf(COUNTS).sum())
    if isinstance(model, AugmentedChain):
        path = np.fromiter(model.states, dtype=object)[[0, 1, 1, 0, 0, -1]]
        return model.loglik(path.tolist() if model.n_states == 2 else [path])
    if isinstance(model, HSMM):
        return model.loglik(COUNTS if model.emission._n_columns == 1 else PAIRS)
    model.update(COUNTS[3:])
    return model.loglik


def edited(tmp_path, change, name="student-t"):
    document = json.loads((FORMAT_1 / f"{name}.json").read_text(encoding="utf-8"))
    change(document)
    (path := tmp_path / "edited.json").write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("name", MODELS)
def test_round_trip_is_exact(name, tmp_path):
    hsmm.save(MODELS[name], tmp_path / "m.json")
    back = hsmm.load(tmp_path / "m.json")
    assert back == MODELS[name] and score(back) == score(MODELS[name])


def test_labels_keep_their_types(tmp_path):
    for states in (["10", 10], [1.0, "1.0"], [False, "ü\n\ufeff"], [("a", 1), ("a", (2, "b"))]):
        hsmm.save(AugmentedChain([s.Poisson(1)] * 2, SWAP, states=states), tmp_path / "m.json")
        assert repr(hsmm.load(tmp_path / "m.json").states) == repr(tuple(states))


def test_a_fit_saves_its_model(tmp_path):
    fit = hsmm.fit_chain(list("aaabbaaaabaaabbb"), "geometric")
    hsmm.save(fit, tmp_path / "m.json")
    assert hsmm.load(tmp_path / "m.json") == fit.model


def test_a_stream_resumes(tmp_path):
    model = MODELS["autoregressive"]
    hsmm.save(stream_of(model, COUNTS[:3]), tmp_path / "m.json")
    assert score(hsmm.load(tmp_path / "m.json")) == pytest.approx(model.loglik(COUNTS), rel=1e-12)


class TestFormat1:
    SCORES = json.loads((FORMAT_1.parent / "format1_scores.json").read_text())

    @pytest.mark.parametrize("name", SCORES)
    def test_old_files_keep_their_meaning(self, name):
        model = hsmm.load(FORMAT_1 / f"{name}.json")
        assert score(model) == pytest.approx(self.SCORES[name], rel=1e-9)

    def test_they_cover_every_built_in_law_and_emission(self):
        assert {path.stem for path in FORMAT_1.iterdir()} == set(self.SCORES)
        models = [hsmm.load(path) for path in FORMAT_1.iterdir()]
        seen = {type(m.emission) for m in models if isinstance(m, HSMM)}
        for chain in (getattr(model, "chain", model) for model in models):
            seen |= set(map(type, getattr(chain, "sojourns", ())))
        named = [*LAWS.values(), *TYPES.values()]
        assert {kind for kind in named if kind.__module__.startswith("hsmm.")} <= seen

    def test_a_file_written_by_hand(self):
        chain = AugmentedChain([s.LinearFactor(-0.1, 10), s.Absorbing()], [[0, 1], [0, 0]])
        assert hsmm.load(FORMAT_1 / "by-hand.json") == HSMM(chain, e.Gaussian([1, 4], 1))

    def test_an_edit_overrules_the_exact_digits(self, tmp_path):
        path = edited(tmp_path, lambda d: d["chain"]["sojourns"][0]["params"].update(a=-0.05))
        assert hsmm.load(path).chain.sojourns[0] == s.LinearFactor(-0.05, 10, shift=1)

    @pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
    def test_an_editor_may_change_the_encoding(self, encoding, tmp_path):
        text = (FORMAT_1 / "chain.json").read_text(encoding="utf-8")
        (tmp_path / "m.json").write_text(text, encoding=encoding, newline="\r\n")
        assert hsmm.load(tmp_path / "m.json") == MODELS["chain"]


class TestBadFiles:
    @pytest.mark.parametrize(
        ("change", "match"),
        [
            (lambda d: d.update(format_version=2, novelty=1), "version is 2, newer.* upgrade"),
            (lambda d: d.pop("format_version"), "not a saved model"),
            (lambda d: d.pop("emission"), '"emission" is missing'),
            (lambda d: d["chain"].update(inital=[1, 0]), 'chain: the field "inital" is unknown'),
            (lambda d: d["chain"].update(states="ab"), "must be a list"),
            (lambda d: d["chain"].update(jumps=[[0, 0.5], [1, 0]]), "row 0 of jumps sums to 0.5"),
            (
                lambda d: d["chain"]["sojourns"][1].update(type="cubic"),
                r"sojourns\[1\]: no sojourn",
            ),
            (lambda d: d["emission"]["params"].update(loc=[1, float("nan")]), "finite"),
        ],
    )
    def test_the_fault_is_named(self, change, match, tmp_path):
        with pytest.raises(InputError, match=match):
            hsmm.load(edited(tmp_path, change))

    @pytest.mark.parametrize(
        ("content", "match"),
        [
            (b"", "damaged"),
            (b'{"format_version": 1,\n"kind": "ch', "line 2"),
            (b'{"format_version": 1, "format_version": 1}', "given twice"),
            (b"\x80\x04\x95\x00\x00\x00\x00K\x01.", "not a saved model"),
            (b"[" * 100_000, "wrong type or size"),
        ],
        ids=["empty", "cut short", "repeat", "pickle", "deep"],
    )
    def test_what_is_no_model(self, content, match, tmp_path):
        (tmp_path / "m.json").write_bytes(content)
        with pytest.raises(InputError, match=match):
            hsmm.load(tmp_path / "m.json")

    @pytest.mark.parametrize("name", TestFormat1.SCORES)
    def test_a_wrong_type_anywhere_is_refused_cleanly(self, name, tmp_path):
        def fields(node, path=()):
            items = node.items() if isinstance(node, dict) else enumerate(node[:1])
            for key, value in items:
                yield (*path, key)
                if isinstance(value, dict | list):
                    yield from fields(value, (*path, key))

        def spoil(document, path):
            for key in path[:-1]:
                document = document[key]
            document[path[-1]] = {"x": [None]}

        paths = list(fields(json.loads((FORMAT_1 / f"{name}.json").read_text(encoding="utf-8"))))
        # A comment is free text, and the linear law has no use for its bend.
        for path in [path for path in paths if not {"comment", "bend"} & set(path)]:
            with pytest.raises(InputError):
                hsmm.load(edited(tmp_path, lambda d, path=path: spoil(d, path), name))


class TestWriting:
    def test_a_failure_leaves_the_old_file_and_nothing_else(self, tmp_path, monkeypatch):
        def full(_):
            raise OSError(28, "No space left on device")

        (path := tmp_path / "m.json").write_text("old")
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match=r"m\.json"):
            hsmm.save(MODELS["chain"], path)
        assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"

    @pytest.mark.skipif(os.name != "posix", reason="links and modes are those of POSIX")
    def test_a_link_and_a_mode_survive(self, tmp_path):
        (target := tmp_path / "m.json").touch(0o600)
        (link := tmp_path / "link.json").symlink_to(target)
        hsmm.save(MODELS["chain"], link)
        assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
        assert hsmm.load(target) == MODELS["chain"]

    def test_what_cannot_be_saved_is_refused(self, tmp_path):
        class Unnamed(s.Geometric):
            pass

        dated = AugmentedChain([s.Poisson(1)] * 2, SWAP, states=[b"a", b"b"])
        for model, match in [(Unnamed(0.5), "register"), (dated, "strings"), ("m", "got str")]:
            with pytest.raises(InputError, match=match):
                hsmm.save(model, tmp_path / "m.json")
        assert not list(tmp_path.iterdir())
