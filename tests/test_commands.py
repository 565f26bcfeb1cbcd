"""The commands, run as a user runs them. Their numbers are checked against the library's."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hsmm
from hsmm import emissions, sojourns
from hsmm.cli import demo, main

pytestmark = pytest.mark.filterwarnings("ignore::hsmm.errors.HSMMWarning")

CHAIN = hsmm.AugmentedChain(
    [sojourns.NegativeBinomial(9, 6), sojourns.Geometric(0.75)],
    [[0, 1], [1, 0]],
    states=["=rest", "éveil"],
)
MODEL = hsmm.HSMM(CHAIN, emissions.Gaussian([0, 4], 1))
X, STATES = MODEL.sample(300, rng=0)
TABLE = pd.DataFrame({"id": np.repeat(["a", "b"], 150), "t": np.arange(300), "s": STATES, "x": X})
TABLE["n"] = np.random.default_rng(0).poisson(np.where(STATES == "=rest", 2, 6)) + 1
QUICK = "--states 2 --sojourn geometric --restarts 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("d.csv", index=False)
    for name, model in {"hidden": MODEL, "chain": CHAIN, "law": CHAIN.sojourns[0]}.items():
        hsmm.save(model, f"{name}.json")


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        try:
            returned = main(line.split())
        except SystemExit as stop:
            returned = stop.code
        out, err = capsys.readouterr()
        assert returned == status, err
        return out, [line for line in err.splitlines() if not line.startswith("hsmm: compiling")]

    return run


@pytest.fixture
def ask(run):
    return lambda line: json.loads(run(f"{line} --json")[0], parse_constant=pytest.fail)


def by_id(column):
    return [part[column] for _, part in TABLE.groupby("id")]


class TestFit:
    def test_observed_states(self, ask):
        answer = ask("fit d.csv --column s --id id --start equilibrium --out m.json")
        fit = hsmm.fit_chain(by_id("s"), start="equilibrium")
        for name in ("loglik", "n_params", "aic", "bic", "converged"):
            assert answer[name] == getattr(fit, name)
        assert hsmm.load("m.json") == fit.model
        assert answer["model"] == json.loads(Path("m.json").read_text(encoding="utf-8"))

    def test_hidden_states(self, ask):
        answer = ask(f"fit d.csv --column x --id id {QUICK} --seed 3")
        fit = hsmm.fit_hsmm(by_id("x"), 2, sojourn="geometric", n_init=1, rng=3)
        assert answer["loglik"] == pytest.approx(fit.loglik, rel=1e-9)

    def test_families_by_state_with_settings(self, run):
        run("fit d.csv --column s --sojourn linear:T=30..40:shift=0,geometric --out m.json")
        families = [sojourns.LinearFactor.family(T=range(30, 41), shift=0), "geometric"]
        assert hsmm.load("m.json") == hsmm.fit_chain(STATES, families).model

    @pytest.mark.parametrize(
        ("flag", "expected"),
        [
            ("", "multivariate-gaussian"),
            ("--emission gaussian", ["gaussian", "gaussian"]),
            ("--emission gaussian,poisson", ["gaussian", "poisson"]),
        ],
    )
    def test_several_columns(self, flag, expected, ask):
        emission = ask(f"fit d.csv --column x,n {QUICK} {flag}")["model"]["emission"]
        parts = [part["type"] for part in emission["params"].get("parts", [])]
        assert (parts or emission["type"]) == expected

    def test_standard_input(self, run, monkeypatch):
        monkeypatch.setattr("sys.stdin", io.StringIO("a\na\nb\nb\nb\na\n"))
        assert "6 steps in 1 sequence" in run("fit - --sojourn geometric")[0]

    def test_a_name_may_hold_a_comma(self, capsys):
        Path("t.csv").write_text('"pose, coded";t\na;1\nb;2\na;3\n')
        assert main(["fit", "t.csv", "--column", "pose, coded", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["n_obs"] == 3

    def test_warnings_name_flags_and_are_said_once(self, run, ask):
        line = "fit d.csv --column x --id id --states 2 --restarts 1 --max-iter 1"
        out, err = run(line)
        assert out.count("raise --max-iter") == 1 and not err
        answer = ask(line)
        assert not answer["converged"] and "raise --max-iter" in answer["warnings"][0]

    def test_a_doubt_about_the_file_goes_to_standard_error(self, run):
        assert "give --id id" in run("fit d.csv --column s")[1][0]

    def test_report(self, run):
        run("fit d.csv --column s --sojourn geometric --report r.html")
        assert "éveil" in Path("r.html").read_text(encoding="utf-8")

    def test_real_files(self, ask, real_data):
        quakes = f"{real_data}/earthquakes.csv --column count --states 2 --emission poisson"
        assert ask(f"fit {quakes} --sojourn geometric")["loglik"] > -341.8787 - 0.01
        assert ask(f"fit {real_data}/sleep_dodh.csv --column scorer_4 --id night")["n_obs"] == 25438
        assert ask(f"fit {real_data}/mvad_wide.csv --wide Jul.93 Jun.99")["n_obs"] == 712 * 72
        assert ask(f"fit {real_data}/hypnogram_yasa.txt")["n_obs"] == 720


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("fit hints.csv --column count --sojourn geometric", "--states N"),
        ("test hints.csv --column bout", "--duration"),
        ("durations hints.csv --column count --sojourn geometric", "--censored Censored"),
    ],
)
def test_a_forgotten_flag_gets_a_hint(line, hint, run):
    rows = np.arange(60)
    table = pd.DataFrame({"count": 1 + rows % 15, "bout": rows % 3, "Censored": rows % 7 == 0})
    table.to_csv("hints.csv", index=False)
    assert hint in run(line)[1][0]


def test_a_repeated_flag_is_a_list_or_an_error(run):
    TABLE.assign(half=TABLE.t % 150 // 75).to_csv("d.csv", index=False)
    for ids in ("--id id --id half", "--id id,half"):
        assert "300 steps in 4 sequences" in run(f"test d.csv --column s {ids}")[0]
    table = run("decode hidden.json d.csv --column x --id id,half --segments")[0]
    assert table.splitlines()[-1].startswith("b,1,")
    assert "given twice" in run("fit d.csv --column x --states 2 --states 3", status=2)[1][0]


def test_binned_durations_are_shown_in_both_units(run):
    out, _ = run("durations d.csv --column n --step 0.5 --sojourn geometric")
    assert f"In steps: mean {2 * TABLE.n.mean():.4g}," in out
    assert f"In the data's units: mean {TABLE.n.mean():.4g}," in out


def test_durations(ask):
    Path("t.csv").write_text("g;d;cut;w\n1;0,4;no;2\n1;1,2;yes;1\n2;9;no;1\n1;0,9;no;1\n")
    flags = "t.csv --column d --censored cut --weight w --step 0.5 --where g=1"
    # Durations of 1, 1, 2 and at least 3 steps: 3 stays and 3 exits.
    assert ask(f"durations {flags} --sojourn geometric")["loglik"] == pytest.approx(6 * np.log(0.5))
    ranked = ask("durations d.csv --column n --sojourn geometric,poisson")
    assert [row["sojourn"] for row in ranked["table"]] == ["poisson", "geometric"]
    assert ranked["model"]["sojourn"]["type"] == "poisson"


def test_markov_test(ask):
    answer = ask("test d.csv --column s --id id --seed 5 --resamples 99")
    expected = hsmm.markov_test(by_id("s"), n_resamples=99, rng=5)
    assert (answer["pvalue"], answer["statistic"]) == (expected.pvalue, expected.statistic)
    assert 0 < answer["semi_markov"]["pvalue"] <= 1


def test_too_few_sojourns_give_null(ask):
    Path("t.txt").write_text("a\na\nb\n")
    assert ask("test t.txt")["pvalue"] is None


def test_hidden_markov_test(ask):
    answer = ask("test d.csv --column x --where id=a --states 2 --resamples 1")
    expected = hsmm.hidden_markov_test(X[:150], 2, n_resamples=1, rng=0)
    assert answer["statistic"] == pytest.approx(expected.statistic, rel=1e-6)


def test_compare(ask):
    ask("compare d.csv --column s --id id --sojourn geometric,poisson --out m.json")
    assert list(map(type, hsmm.load("m.json").sojourns)) == [sojourns.Poisson, sojourns.Geometric]
    answer = ask("compare d.csv --column x --states 1..2 --sojourn geometric --restarts 1")
    assert [row["n_states"] for row in answer["table"]] == [2, 1]


class TestDecode:
    def test_steps(self, run):
        out, _ = run("decode hidden.json d.csv --column x --id id --time t")
        table = pd.read_csv(io.StringIO(out))
        assert list(table) == ["id", "t", "x", "state", "p_=rest", "p_éveil"]
        np.testing.assert_allclose(
            table["p_éveil"], pd.concat(MODEL.posterior(by_id("x")))["éveil"]
        )
        assert set(table["state"]) == {"'=rest", "éveil"}

    def test_steps_and_segments_read_back_as_the_same_path(self, run):
        path = pd.concat(MODEL.viterbi(by_id("x"))).tolist()
        run("decode hidden.json d.csv --column x --id id --out a.tsv")
        run("decode hidden.json d.csv --column x --id id --time t --segments --out b.csv")
        assert hsmm.io.read("a.tsv", "state").tolist() == path
        for bouts in ({"duration": "duration"}, {"time": "first_t", "end": "last_t"}):
            assert pd.concat(hsmm.io.read("b.csv", "state", id="id", **bouts)).tolist() == path

    def test_columns_are_remembered_and_matched_by_name(self, ask):
        fitted = ask(f"fit d.csv --column x,s {QUICK} --emission gaussian,categorical --out m.json")
        for flag in ("", "--column s,x"):
            assert ask(f"decode m.json d.csv {flag}")["loglik"] == pytest.approx(fitted["loglik"])

    def test_symbols_that_look_like_numbers(self, ask):
        emission = emissions.Categorical(np.eye(2), symbols=["10", "NA"])
        hsmm.save(hsmm.HSMM(CHAIN, emission), "m.json")
        Path("t.csv").write_text("state\n10\nNA\n")
        rows = ask("decode m.json t.csv --column state")["rows"]
        assert [(row["input_state"], row["state"]) for row in rows] == [
            ("10", "=rest"),
            ("NA", "éveil"),
        ]


def test_simulate(run, ask):
    run("simulate hidden.json --steps 300 --seed 0 --out s.csv")
    assert hsmm.io.read("s.csv", "x").tolist() == X.tolist()
    assert hsmm.io.read("s.csv", "state").tolist() == STATES.tolist()
    rows = ask("simulate chain.json --steps 2 --count 2")["rows"]
    assert [(row["sequence"], row["step"]) for row in rows] == [(0, 0), (0, 1), (1, 0), (1, 1)]
    durations = [row["duration"] for row in ask("simulate law.json --count 5 --seed 1")["rows"]]
    assert durations == CHAIN.sojourns[0].rvs(5, rng=1).tolist()


class TestAnalyze:
    def test_a_markov_chain(self, ask):
        hsmm.save(hsmm.AugmentedChain.from_markov([[0.9, 0.1], [0.2, 0.8]]), "m.json")
        answer = ask("analyze m.json")
        assert [row["share"] for row in answer["states"]] == pytest.approx([2 / 3, 1 / 3])
        assert [row["real"] for row in answer["eigenvalues"]] == pytest.approx([1, 0.7])
        assert answer["forgetting"]["gap"] == pytest.approx(0.3)

    def test_what_is_undefined_is_null(self, ask, run):
        hsmm.save(
            hsmm.AugmentedChain.from_markov([[0.5, 0.2, 0.3], [0, 1, 0], [0, 0, 1]]), "m.json"
        )
        answer = ask("analyze m.json")
        assert answer["states"][0]["share"] is answer["forgetting"]["mixing_time"] is None
        assert "ends up in [1] or [2]" in run("analyze m.json")[0]


class TestDemo:
    def test_it_recovers_the_model_and_draws_it(self, ask, monkeypatch):
        monkeypatch.setattr(demo, "STEPS", 5000)
        answer = ask("demo")
        assert [round(task["loglik"], 2) for task in answer["tasks"]] == [-803.78, -878.8, -905.31]
        assert answer["loglik"] > answer["true_loglik"] and answer["accuracy"] > 0.97
        assert Path("hsmm-demo.png").read_bytes().startswith(b"\x89PNG")

    def test_it_draws_elsewhere_if_it_must(self, tmp_path, monkeypatch):
        Path("hsmm-demo.png").mkdir()
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        assert Path(demo._figure_path(None)).parent.parent == tmp_path


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("fit", "FILE"),
        ("fit d.csv --col s", "unrecognized"),
        ("fit nope.csv", "nope.csv: No such file"),
        ("fit d.csv", "choose one with --column"),
        ("fit d.csv --column x", "--states N"),
        ("fit d.csv --column s --states 2", "--emission categorical"),
        ("fit d.csv --column s --states 0", "whole number from 1"),
        ("fit d.csv --column s --emission poisson", "--emission is for hidden states"),
        ("fit d.csv --column s --sojourn cubic", "--sojourn must be one of"),
        ("fit d.csv --column s --sojourn linear:T", "linear:T=60"),
        ("fit d.csv --column s --sojourn linear:q=1", "no parameter 'q'"),
        ("fit d.csv --column s --age-bands 3,x", "whole numbers"),
        ("fit d.csv --column s --where id", "NAME=VALUE"),
        ("fit d.csv --column s --out d.csv", "would overwrite"),
        ("fit d.csv --column s --out m.json --report no/r.html", "no/r.html: No such file"),
        ("fit d.csv --column x --states 2 --emission poisson --out m.json", "line 2 of d.csv"),
        ("fit d.csv --column x --where id=b --states 2 --emission gamma", "of d.csv is -"),
        ("durations d.csv --column t", "line 2 of d.csv"),
        ("test d.csv --column x --states 2 --method chi2", "for observed states"),
        ("decode chain.json d.csv --column x", "no hidden states"),
        ("decode hidden.json d.csv --column x,n", "takes 1 column"),
        ("decode d.csv hidden.json", "d.csv: not a saved model"),
        ("simulate hidden.json --steps 1000000000", "past the limit"),
        ("simulate hidden.json --out s.xlsx", "written as CSV"),
        ("analyze law.json", "one law"),
        ("demo --out x.doc", ".png"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(line, message, run):
    before = set(Path().iterdir())
    out, err = run(f"{line} --json", status=2)
    assert out == "" and len(err) == 1 and message in err[0]
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize("command", ["", "fit", "durations", "test", "compare", "decode"])
def test_help_loads_nothing_slow(command):
    line = [sys.executable, "-X", "importtime", "-m", "hsmm", *command.split(), "--help"]
    done = subprocess.run(line, capture_output=True, text=True, cwd=Path(hsmm.__file__).parents[1])
    assert done.returncode == 0 and "usage: hsmm" in done.stdout and "numpy" not in done.stderr
