"""Pipes as Windows has them: with few characters, and with another error once they are closed."""

import errno
import io
import json
import sys
import warnings
from types import SimpleNamespace

import pytest

from jaxsoc._streams import legible
from jaxsoc._wording import TextTable, aligned
from jaxsoc.cli import _COMMANDS, _import, _orders, _study, main
from jaxsoc.data import generate_market, write_market
from jaxsoc.data.books import parse_json
from jaxsoc.progress import progress_bar


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_market(generate_market(3), "market.csv")


@pytest.fixture(params=["cp1252", "ascii"])
def piped(request, monkeypatch):
    """Like `cli`, on streams that refuse what their encoding lacks."""

    def run(*words):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding=request.param) for _ in range(2)]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            try:
                status = main(words)
            except SystemExit as stop:
                status = stop.code
            assert [sys.stdout, sys.stderr] == streams
        return status, *(stream.detach().getvalue().decode(request.param) for stream in streams)

    return run


@pytest.mark.parametrize(
    "text, encoding, expected",
    [
        ("λ = 1 → 2 ± 3 €", "cp1252", "lambda = 1 -> 2 ± 3 €"),
        ("ε ± 3 €/MWh²", "ascii", "epsilon +/- 3 EUR/MWh^2"),
        ("Łódź", "cp1252", r"\u0141ód\u017a"),
        ("αβ.csv", "cp1252", r"\u03b1\u03b2.csv"),
        ("λ → Łódź \udcff", "utf-8", r"λ → Łódź \udcff"),
    ],
)
def test_only_what_the_encoding_lacks_is_spelled_or_escaped(text, encoding, expected):
    assert legible(text, encoding) == expected


def test_every_help_prints(piped):
    helps = {command: piped(command, "--help") for command in _COMMANDS}
    assert {status for status, *_ in helps.values()} == {0}
    assert "lambda" in helps["study"][1]


def test_a_study_prints(piped, monkeypatch):
    study = SimpleNamespace(save=lambda _: None)  # A real one costs a compilation.
    monkeypatch.setitem(_study._STUDIES, "stencil", lambda *_, **__: study)
    monkeypatch.setattr(_study, "write_study_report", lambda *_, **__: None)
    monkeypatch.setattr(_study, "study_text", lambda _, page: f"ρ = 1\nReport: {page}")
    status, out, _ = piped("study", "stencil", "market.csv", "--out", "Łódź")
    assert status == 0 and "rho" in out and r"Report: \u0141" in out


def test_a_table_stays_aligned_when_its_symbols_are_spelled(monkeypatch):
    monkeypatch.setattr(sys, "stdout", SimpleNamespace(encoding="cp1252"))
    assert aligned(TextTable(["a", "γ"], [["b", "1"]])) == "a  gamma\nb      1"


def test_json_keeps_every_character(piped):
    status, out, _ = piped("import", "market.csv", "--out", "Łódź.csv", "--json")
    assert status == 0 and json.loads(out)["out"] == "Łódź.csv"


@pytest.mark.parametrize("words", [("import", "Łódź.csv"), ("Łódź",), ("demo", "--model", "Łódź")])
def test_errors_print(piped, words):
    status, _, err = piped(*words)
    assert status == 2 and r"\u0141" in err


def test_warnings_and_progress_print(piped, monkeypatch):
    def run(_):
        with progress_bar("Łódź", 1) as advance:
            warnings.warn("λ is large", stacklevel=1)
            advance(1)

    monkeypatch.setattr(_import, "run", run)
    status, _, err = piped("import", "market.csv")
    assert status == 0 and "warning: lambda is large" in err and "1/1" in err


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-8", "cp1252"])
def test_books_on_standard_input_keep_their_names(encoding, monkeypatch):
    text = "\ufeff" * (encoding == "utf-16-be") + '{"id": "Köln"}\r\n' * 2
    source = io.BufferedReader(io.BytesIO(text.encode(encoding)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(source, encoding="ascii"))
    assert list(map(parse_json, _orders._input_lines())) == [{"id": "Köln"}] * 2


class Failing(io.StringIO):
    """A stream whose `write` or `flush` fails."""

    def __init__(self, method, code):
        def fail(*_):
            raise OSError(code, errno.errorcode[code])

        super().__init__()
        setattr(self, method, fail)


@pytest.mark.parametrize("method", ["write", "flush"])
@pytest.mark.parametrize("code", [errno.EPIPE, errno.EINVAL])
def test_a_closed_pipe_ends_quietly(code, method, cli, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdout", Failing(method, code))
    assert cli("import", "market.csv", "--out", "new.csv") == (141, "", "")
    assert (tmp_path / "new.csv").exists()


def test_a_full_disk_is_no_closed_pipe(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdout", Failing("write", errno.ENOSPC))
    status, _, err = cli("import", "market.csv")
    assert status == 2 and "standard output: cannot write: ENOSPC" in err


def test_the_same_error_from_elsewhere_is_not_hidden(cli, monkeypatch):
    monkeypatch.setattr(_import, "run", Failing("write", errno.EINVAL).write)
    with pytest.raises(OSError, match="EINVAL"):
        cli("import", "market.csv")


@pytest.mark.parametrize("stream", [None, Failing("write", errno.EINVAL)])
def test_work_goes_on_without_standard_error(stream, cli, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar("Working", 1) as advance:
        advance(1)
    assert cli("import", "missing.csv")[:2] == (2, "")
