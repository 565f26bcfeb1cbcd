"""A file as people save it gives the same sequences as a clean one, or a message that says why."""

import datetime
import gzip
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hsmm.errors import FileWarning, InputError
from hsmm.io import read

pytestmark = pytest.mark.filterwarnings("error::hsmm.errors.FileWarning")

CLEAN = "id,t,stage,x\na,1,W,0.5\na,2,W,-1.25\na,3,N1,\nb,1,N1,1234.5\nb,2,W,3\n"
EXPECTED = [[["W", 0.5], ["W", -1.25], ["N1", None]], [["N1", 1234.5], ["W", 3.0]]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
GAPLESS = CLEAN.replace("N1,\n", "N1,NA\n")


def listed(found):
    if isinstance(found, list):
        return [listed(part) for part in found]
    return found.astype(object).where(found.notna(), None).to_numpy().tolist()


def load(content, *args, **options):
    return read(
        io.BytesIO(content.encode() if isinstance(content, str) else content), *args, **options
    )


def values(content, *args, **options):
    return listed(load(content, *args, **options))


def doubted(match, content, *args, **options):
    with pytest.warns(FileWarning, match=match):
        return values(content, *args, **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


SHEET = [["id", "t", "stage", "x"], ["a", 1, "W", 0.5], ["a", 2, "W", -1.25], ["a", 3, "N1", None]]
SHEET += [["b", 1, "N1", 1234.5], ["b", 2, "W", 3]]
FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": GAPLESS.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": CLEAN.replace("1234", "1\xa0234"),
    "typeset minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("0.5", "０．５"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Données brutes\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.rstrip(),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n"),
    "empty rows at the end": CLEAN + ",,,\n,,,\n",
    "title": "Sleep study, night one\n\n" + CLEAN,
    "padded title": "stage,,,\n,,,\n" + CLEAN,
    "comments": '# made by, "us\n#version: 2\n' + CLEAN,
    "commented header": "# " + CLEAN,
    "padding": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "header's case": CLEAN.replace("id,t,stage,x", "ID,T, Stage ,X"),
    "note over two lines": CLEAN.replace("\n", ',"one,\ntwo"\n').replace('"one,\ntwo"', "note", 1),
    "row names": "id t stage x\n"
    + "".join(f'"{n}" {row}\n' for n, row in enumerate(GAPLESS.replace(",", " ").splitlines()[1:])),
    "shuffled rows": "id,t,stage,x\na,3,N1,\nb,2,W,3\na,1,W,0.5\nb,1,N1,1234.5\na,2,W,-1.25\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": workbook(data=SHEET),
    "xlsx with a title and notes": workbook(notes=[["Read me"]], data=[["Study"], [], *SHEET]),
    **{
        f"missing as {mark}": CLEAN.replace("N1,\n", f"N1,{mark}\n")
        for mark in ("NA", "n/a", "NaN", "#N/A", "null", "None", ".", "-", "?")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(form):
    assert values(FORMS[form], ["stage", "x"], id="id", time="t") == EXPECTED


def test_paths_text_streams_and_standard_input(tmp_path, monkeypatch):
    (path := tmp_path / "x.csv").write_text(CLEAN)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (path, str(path), io.StringIO(CLEAN), "-"):
        assert listed(read(source, ["stage", "x"], id="id")) == EXPECTED


class TestSeveralIds:
    NIGHTS = "who,visit,epoch,s\n" + "".join(
        f"{who},{visit},{epoch},{who}{visit}\n"
        for who in "ab"
        for visit in (1, 2)
        for epoch in "123"
    )

    def test_each_pair_is_a_sequence(self):
        found = load(self.NIGHTS, "s", id=["who", "visit"])
        assert listed(found) == [[label] * 3 for label in ("a1", "a2", "b1", "b2")]
        assert found[2].index.names == ["who", "visit", "step"]
        assert found[2].index[0] == ("b", 1, 0)

    @pytest.mark.parametrize(
        ("id", "remedy"),
        [(None, "give id='visit'"), ("who", "add 'visit' to id="), ("visit", "add 'who' to id=")],
    )
    def test_a_counter_that_starts_again_reveals_a_forgotten_one(self, id, remedy):
        doubted(f"'epoch' starts again.*{remedy}", self.NIGHTS, "s", id=id)

    def test_a_column_that_merely_changes_is_no_id(self):
        assert len(load("phase,epoch,s\n1,1,a\n1,2,a\n2,3,b\n2,4,a\n", "s")) == 4


def test_ids_and_times_make_the_index():
    both = pd.concat(load("who,t,s\n007,5,a\n007,6,b\n7,1,a\n", "s", id="who", time="t"))
    assert both.index.names == ["who", "t"] and both.name == "s"
    assert both.index.tolist() == [("007", 5), ("007", 6), ("7", 1)]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("# 30 s epochs\n# 0: Wake, 1: N1\n0\n0\n1\n", {}, [0, 0, 1]),
        ("W\nW\nN1\n\n\n", {}, ["W", "W", "N1"]),
        ("Stage W\nStage W\nStage 1\n", {}, ["Stage W", "Stage W", "Stage 1"]),
        ("#1\n#1\n#2\n", {}, ["#1", "#1", "#2"]),
        ("value\n1,5\n2\n2,25\n", {}, [1.5, 2, 2.25]),
        ("Stage\nW\nW\n", {}, ["W", "W"]),
        ("t;x\n1;6,456\n2;5\n", {"column": "x"}, [6.456, 5]),
        ("Heart rate\n60\n61\n", {}, [60, 61]),
        ("1,5\n2,25\n", {"decimal": ","}, [1.5, 2.25]),
        ("1 0.5\n2 0.25\n", {"column": 2}, [0.5, 0.25]),
        ("1,\n2,2\n3,7\n4,7\n", {"column": 2}, [None, 2, 7, 7]),
        ("a\nb\nb\n", {"header": 0}, ["a", "b", "b"]),
        ("x\nx\n1\n2\n", {"header": 2}, [1, 2]),
        ("s\n1\n1.0\n2\n", {"column": "s"}, [1, 1, 2]),
        ("s\n01\n1\n1\n", {"column": "s"}, ["01", "1", "1"]),
        ("s\n1\nNA\n2\n", {"column": "s"}, [1, None, 2]),
        ("s\ne\u0301\né\n", {"column": "s"}, ["é", "é"]),
        ("s\n'=1+1\nb\n", {"column": "s"}, ["=1+1", "b"]),
        ("g,s\n1,a\n2,b\n1,c\n", {"column": "s", "where": {"g": 1}}, ["a", "c"]),
        ("s\nсон\n".encode("cp1251"), {"column": "s", "encoding": "cp1251"}, ["сон"]),
        ("a;b\n1.234;x\n5;y\n", {"column": "a", "decimal": ","}, [1234, 5]),
    ],
)
def test_plain_files(content, options, expected):
    assert values(content, **options) == expected


class TestNothingIsMisreadInSilence:
    def test_an_empty_cell_does_not_close_up_time(self):
        assert values("t,s\n1,a\n2,\n3,b\n", "s") == ["a", None, "b"]
        assert doubted("line 3 .* missing step", "s\na\n\nb\n", "s") == ["a", None, "b"]
        assert doubted("missing step", "x,y\n1,2\n,\n3,4\n", ["x", "y"])[1] == [None, None]
        assert doubted("row 3 .* missing", workbook(a=[["s"], [1], [], [2]]), "s") == [1, None, 2]

    def test_an_empty_row_among_numbered_rows_is_no_step(self):
        assert doubted("line 3 .* skipped", "t,s\n1,a\n,\n2,b\n", "s") == ["a", "b"]

    def test_a_state_may_be_called_na_or_none(self):
        content = "s\nNA\nNone\nEU\n"
        assert doubted("read as a label; give na=", content, "s") == ["NA", "None", "EU"]
        assert values(content, "s", na="") == ["NA", "None", "EU"]
        assert values(content, "s", na="NA") == [None, "None", "EU"]
        assert doubted("read as a label", "s\nNA\nNone\n", "s") == ["NA", "None"]
        assert values("s\n1\nNone\nN/A\n1\n", "s", na="") == ["1", "None", "N/A", "1"]

    @pytest.mark.parametrize("twin", ["rem", "R EM", "REM.", "ＲＥＭ"])
    def test_lookalike_labels_are_reported(self, twin):
        assert doubted("line 3 .* differs from 'REM'", f"s\nREM\n{twin}\n", "s") == ["REM", twin]

    @pytest.mark.parametrize(
        ("content", "column", "match", "expected"),
        [
            ("s\nW\nW \n", "s", "spaces around them", ["W", "W"]),
            ("s\néveil\n".encode("cp1252"), "s", "encoding=", ["éveil"]),
            ("scored\nW\nW\n", None, "header=0", ["W", "W"]),
            ("t;x\n1;6.456\n2;5.602\n", "x", "read as the decimal mark", [6.456, 5.602]),
            ("x\n1\n-999\n", "x", "na=-999", [1, -999]),
            ("x\n1\n2\nabout 3\n", "x", "only cell that is no number", ["1", "2", "about 3"]),
            ("t,x\n1,2\n2,3\nTotal,5\n", "x", "footer", [2, 3]),
            ("t,x\n1,2\n2,3\nSource: the lab\n", "x", "footer", [2, 3]),
            ("x\n1\n2\n3\n4\n5\n6\n21\n", "x", "sum of those above", [1, 2, 3, 4, 5, 6, 21]),
            ("t,x\n(s),(kg)\n1,2\n", "x", "units", [2]),
            ("t,x\n1,2\nt,x\n2,3\n", "x", "repeats the header", [2, 3]),
            ("t,x\n1,2\n2\n3,4\n", "x", "line 3 .* 1 of 2 cells", [2, None, 4]),
            ("x\n1\n# 5\n2\n", "x", "line 3 .* comment", [1, 2]),
            ("subject,x\n1,5\n1,6\n2,7\n", "x", "id='subject'", [5, 6, 7]),
        ],
    )
    def test_doubts_are_reported(self, content, column, match, expected):
        assert doubted(match, content, column) == expected

    def test_a_mark_matches_a_number_however_it_is_written(self):
        assert values("x\n1\n-999.0\n", "x", na=-999) == [1, None]

    @pytest.mark.parametrize(
        ("content", "options", "match"),
        [
            ("", {}, "no data"),
            ("a,b\n", {"column": "a"}, "no data below its header"),
            ("a,b\n1,\n2,\n", {"column": "b"}, "has no values"),
            (CLEAN, {}, "choose one with column="),
            (CLEAN, {"column": "stag"}, "Did you mean 'stage'"),
            (CLEAN, {"column": "x", "time": "x"}, "named twice"),
            (CLEAN, {"column": "x", "where": {"id": "c"}}, "no row has 'c'"),
            ("x,x\n1,2\n", {"column": "x"}, "columns 1 and 2"),
            ("1,5\n2,25\n", {}, "decimal=','"),
            ("t;x\n1;1.234\n2;5\n", {"column": "x"}, "line 2 .* decimal="),
            ('t,x\n1,"1,234"\n2,5\n', {"column": "x"}, "line 2 .* decimal="),
            ("t;x\n1;1,5\n2;2.5\n", {"column": "x"}, "line 3 .* decimal mark"),
            ("t,x\n1,1,5\n2,2,5\n", {"column": "x"}, "line 2 .* 3 cells"),
            ('t,s\n1,"a\n2,b\n3,c\n', {"column": "s"}, "line 2 .* quote"),
            ('t,s\n1,a\n2,"b', {"column": "s"}, "line 3 .* quote"),
            ("x\n0.5\n1.5\n2.5\n3.5\n<0.1\n", {"column": "x"}, "line 6 .* na='<0.1'"),
            ("x\n1\n1e999\n", {"column": "x"}, "line 3 .* finite"),
            ("x\n1\n#DIV/0!\n", {"column": "x"}, "line 3 .* spreadsheet's error"),
            ("id,s\n1,a\n,b\n", {"column": "s", "id": "id"}, "line 3 .* needs an id"),
            ("W\nW\nN1\n", {"column": "W"}, "header=0"),
            ("s\né\né\né\n".encode() + b"\xe9\n", {"column": "s"}, "line 5 .* not UTF-8"),
            (b"s\na\0b\n" + b"a\n" * 20, {}, "line 2 .* NUL"),
            (b"\xd0\xcf\x11\xe0....", {}, "save it as xlsx or CSV"),
            (workbook(a=SHEET)[:200], {}, "no readable xlsx"),
            (workbook(a=SHEET, b=SHEET), {"column": "x"}, "sheet="),
            (workbook(a=[["x"], [1], ["=A2+1"], [3]]), {"column": "x"}, "row 3 .* formula"),
            (CLEAN, {"column": "x", "encoding": "klingon"}, "unknown"),
        ],
        ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
    )
    def test_refusals_name_the_cause(self, content, options, match):
        with pytest.raises(InputError, match=match):
            load(content, **options)

    def test_a_sheet_can_be_named(self):
        assert values(workbook(a=[["x"], [1]], b=[["x"], [2]]), "x", sheet="B") == [2]


def timed(*times, **options):
    rows = "".join(f"{time};s{k}\n" for k, time in enumerate(times))
    return load(f"t;s\n{rows}", "s", time="t", **options)


class TestTime:
    @pytest.mark.parametrize(
        "times",
        [
            (1, 2, 4),
            (30, 60, 120),
            ("0,1", "0,2", "0,4"),
            ("2024-02-28", "2024-02-29", "2024-03-02"),
            ("20240228", "20240229", "20240302"),
            ("28/02/2024", "29/02/2024", "02/03/2024"),
            ("2/28/24", "2/29/24", "3/2/24"),
            ("28.02.2024 23:00", "29.02.2024 00:00", "29.02.2024 02:00"),
            ("2/28/2024 11:00:00 PM", "2/29/2024 12:00:00 AM", "2/29/2024 2:00:00 AM"),
            ("30 May 2024", "31 May 2024", "2 Jun 2024"),
            ("2024-01", "2024-02", "2024-04"),
            ("2024-01-31", "2024-02-29", "2024-04-30"),
            ("23:59:00", "23:59:30", "00:00:30"),
            ("2024-03-31T00:00+01:00", "2024-03-31T01:00+01:00", "2024-03-31T04:00+02:00"),
        ],
        ids=str,
    )
    def test_a_gap_becomes_a_missing_step(self, times):
        with pytest.warns(FileWarning, match="line 4 .* gap"):
            assert listed(timed(*times)) == ["s0", "s1", None, "s2"]

    def test_dates_in_a_workbook(self):
        days = [datetime.datetime(2024, 3, day) for day in (1, 2, 4)]
        with pytest.warns(FileWarning, match="gap"):
            found = load(workbook(a=[["t", "s"], *([day, 1] for day in days)]), "s", time="t")
        assert found.index.day.tolist() == [1, 2, 3, 4]

    def test_jitter_is_no_gap(self):
        assert len(timed(0, 30.2, 59.9, 90.1)) == 4

    def test_a_step_rounds_irregular_times(self):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert listed(timed(0, 10, 33, step=10)) == ["s0", "s1", None, "s2"]
        assert "rounded" in str(caught[0].message)

    def test_dates_that_give_the_same_steps_either_way_stay_as_written(self):
        dates = ["01/01/2024", "01/02/2024", "01/03/2024"]
        assert timed(*dates).index.tolist() == dates

    def test_a_format_settles_a_date(self):
        dates = ("01/02/2024", "02/02/2024", "01/03/2024")
        with pytest.raises(InputError, match="time_format='%d/%m/%Y' or"):
            timed(*dates)
        with pytest.warns(FileWarning, match="gap"):
            assert len(timed(*dates, time_format="%d/%m/%Y")) == 30

    @pytest.mark.parametrize(
        ("times", "options", "match"),
        [
            ((1, 2, 2), {}, "line 4 .* same step as line 3.* id="),
            ((1, 2, 3.5), {}, "1.5 steps .* step="),
            ((1, 2, ""), {}, "line 4 .* needs a time"),
            ((1, 2, 10**12), {}, "past the limit"),
            (("2024-01-01", "soon"), {}, "line 3 .* time_format="),
            (("2024-01-01", "2024-01-02"), {"step": 1}, "needs a unit"),
            ((1, 2), {"step": "30s"}, "plain numbers"),
            ((1, 2), {"step": 0}, "positive"),
        ],
    )
    def test_refusals(self, times, options, match):
        with pytest.raises(InputError, match=match):
            timed(*times, **options)


class TestWide:
    TABLE = "id,weight,Jan,Feb,Mar\n1,0.5,a,,b\n2,1.5,b,b,\n3,1,a\n"

    def test_a_row_is_a_sequence_up_to_its_last_cell(self):
        found = load(self.TABLE, id="id", wide=("jan", "mar"))
        assert listed(found) == [["a", None, "b"], ["b", "b"], ["a"]]
        assert found[1].index.tolist() == [(2, "Jan"), (2, "Feb")]

    def test_without_a_header_short_rows_are_kept(self):
        assert values("a\na,b,b,a\nb,b,a,a\n", wide=(1, 4))[0] == ["a"]

    def test_numbered_columns_go_by_name(self):
        assert values("id,1,2\n7,0,1\n8,1,1\n", id="id", wide=(1, 2)) == [[0, 1], [1, 1]]
        assert doubted("header=0", "2001,2002,2003\n1,1,2\n", wide=(2001, 2003)) == [[1, 1, 2]]
        with pytest.raises(InputError, match="no column '3'"):
            load("id,1,2\n7,0,1\n", wide=(2, 3))

    @pytest.mark.parametrize(
        ("extra", "options", "match"),
        [
            ("1,1,a,a,a\n", {"id": "id", "wide": ("Jan", "Mar")}, "line 5 .* one row for each id"),
            ("", {"id": "id", "wide": ("id", "Mar")}, "holds the ids"),
            ("", {"wide": ("Mar", "Jan")}, "stands before"),
            ("", {"wide": ("Jan", "Mar"), "column": "Feb"}, "leave column= out"),
        ],
    )
    def test_refusals(self, extra, options, match):
        with pytest.raises(InputError, match=match):
            load(self.TABLE + extra, **options)


class TestBouts:
    ENDS = {"time": "from", "end": "to"}  # noqa: RUF012

    @pytest.mark.parametrize(
        ("content", "options"),
        [
            ("s,d\na,2\nb,1\na,3\n", {"duration": "d"}),
            ("s,d\na,0.2\nb,0.01\na,0.3\n", {"duration": "d", "step": 0.1}),
            ("s,d\na,0:01:00\nb,0:00:30\na,0:01:30\n", {"duration": "d", "step": "30s"}),
            ("s,t,d\nb,60,30\na,0,60\na,90,90\n", {"time": "t", "duration": "d", "step": 30}),
            ("s,from,to\na,5,7\nb,7,8\na,8,11\n", ENDS),
            ("s,from,to\na,23:58,00:00\nb,00:00,00:01\na,00:01,00:04\n", ENDS | {"step": "1min"}),
        ],
    )
    def test_bouts_become_steps(self, content, options):
        assert values(content, "s", **options) == list("aabaaa")

    def test_each_id_has_its_own_clock(self):
        content = "id,s,from,to\n1,a,0,2\n2,b,9,10\n1,b,2,3\n"
        assert values(content, "s", id="id", **self.ENDS) == [["a", "a", "b"], ["b"]]

    @pytest.mark.parametrize(
        ("content", "options", "match", "expected"),
        [
            ("s,from,to\na,1,2\nb,3,3\na,4,6\n", ENDS, "last step inside", "aabaaa"),
            ("s,from,to\na,0,1\nb,1,2\na,4,5\n", ENDS, "after a gap", "ab..a"),
            ("s,from,to\na,0,1\nb,1,1.2\nc,1.2,2\n", ENDS | {"step": 1}, "covers no step", "ac"),
            ("s,d\na,1\na,2\nb,1\n", {"duration": "d"}, "count as one sojourn", "aaab"),
            ("s,d\na,2\nb,2\na,4\nb,2\na,2\n", {"duration": "d"}, "step=2", "aabbaaaabbaa"),
        ],
    )
    def test_doubts(self, content, options, match, expected):
        found = doubted(match, content, "s", **options)
        assert "".join(state or "." for state in found) == expected

    @pytest.mark.parametrize(
        ("content", "options", "match"),
        [
            ("s,d\na,1.5\n", {"duration": "d"}, "step="),
            ("s,d\na,1\nb,0\n", {"duration": "d"}, "line 3 .* above zero"),
            ("s,d\na,1\nb,\n", {"duration": "d"}, "line 3 .* give its duration"),
            ("s,d\na,1\nb,1e15\n", {"duration": "d"}, "line 3 .* past the limit"),
            ("s,from,to\na,0,3\nb,2,5\n", ENDS, "line 3 .* overlaps"),
            ("s,from,to\na,0,3\nb,3,2\n", ENDS, "line 3 .* before the bout's start"),
            ("s,to\na,1\n", {"end": "to"}, "time="),
        ],
    )
    def test_refusals(self, content, options, match):
        with pytest.raises(InputError, match=match):
            load(content, "s", **options)


def test_real_files_read_as_pandas_reads_them(real_data):
    for name in ("earthquakes", "geyser", "muskox", "reprocows", "sp500_returns", "speed"):
        expected = pd.read_csv(real_data / f"{name}.csv").select_dtypes("number")
        np.testing.assert_allclose(read(real_data / f"{name}.csv", list(expected)), expected, 1e-12)
