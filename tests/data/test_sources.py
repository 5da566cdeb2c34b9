import contextlib
import io
import json
import warnings
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxsoc.data import _archives, read_market
from jaxsoc.errors import InputError
from tests.data.exports import instants, ramp, smard_rows, text

HOURS = instants()
EXPORT = text(smard_rows("actual", HOURS))


def zipped(members, method=zipfile.ZIP_DEFLATED):
    raw = io.BytesIO()
    with zipfile.ZipFile(raw, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return raw.getvalue()


def nested(content, depth):
    return zipped({"a": nested(content, depth - 1)}) if depth else content


def test_zips_in_zips_and_lock_files(file, tmp_path):
    (tmp_path / "~$a.xlsx").write_bytes(b"\x05Maria\0")
    (tmp_path / "a.zip").write_bytes(zipped({"a": nested(EXPORT, 2), "x/~$a.xlsx": b"\x05\0"}))
    assert read_market(tmp_path).actual_mw.sum() == ramp(HOURS).sum()


def test_unrelated_files_in_a_folder_are_named_and_skipped(file, tmp_path):
    file(EXPORT)
    unrelated = {
        "load.csv": text(smard_rows("load", HOURS)).encode(),
        "notes.txt": b'Call back, "urgent"\n',
        "photo.png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        "letter.docx": zipped({"[Content_Types].xml": "<a/>"}),
        "half.zip": zipped({"a.csv": EXPORT})[:200],
        "empty.csv": b"",
    }
    for name, content in unrelated.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "older").mkdir()
    with pytest.warns(UserWarning, match="skipped") as caught:
        assert read_market(tmp_path).actual_mw.sum() == ramp(HOURS).sum()
    for name, warning in zip(sorted([*unrelated, "older"]), caught, strict=True):
        assert name in str(warning.message)
        with pytest.raises(InputError, match=name):
            read_market(tmp_path / name)


def test_a_damaged_export_in_a_folder_is_not_skipped(file, tmp_path):
    file(smard_rows("prices", HOURS))
    file(EXPORT[:-20], "cut.csv")
    with pytest.raises(InputError, match=r"cut\.csv, line 74"):
        read_market(tmp_path)


@pytest.mark.parametrize(
    ("source", "cause"), [([], "no file"), ("", "empty"), (3, "not int"), ("absent.csv", "No such")]
)
def test_no_source(source, cause):
    with pytest.raises(InputError, match=cause):
        read_market(source)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(_archives.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_market(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: zipped({"a.csv": "0" * 11_000_000}), "would unpack to 11 MB"),
        (lambda: zipped({"[Content_Types].xml": "0" * 11_000_000}), "would unpack to 11 MB"),
        (lambda: zipped({str(number): "" for number in range(5001)}), "5,000 files"),
        (lambda: nested(EXPORT, 4), "limit of 3 zips"),
        (lambda: zipped({"a.csv": EXPORT, "b.zip": nested("0" * 11_000_000, 1)}), "to 11 MB"),
        (lambda: zipped({n: nested(n + "0" * 4_000_000, 1) for n in "abc"}), "to 12 MB"),
        (lambda: zipped({"a.csv": EXPORT}, zipfile.ZIP_BZIP2), "unpack it first"),
    ],
)
def test_limits_of_an_archive(tmp_path, make, cause):
    (tmp_path / "a.zip").write_bytes(make())
    with pytest.raises(InputError, match=cause):
        read_market(tmp_path / "a.zip")


def test_a_stray_cell_far_out_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ50000"] = "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="spans more than"):
        read_market(tmp_path / "a.xlsx")


@settings(max_examples=100)
@given(
    st.booleans(), st.integers(0, 10**6), st.integers(0, 30), st.text('0,.;:-"\n\0xM[', max_size=3)
)
def test_damage_anywhere_never_gives_a_traceback(tmp_path_factory, packed, place, cut, junk):
    raw = "".join(EXPORT.splitlines(keepends=True)[:6]).encode()
    raw = zipped({"a.csv": raw}) if packed else raw
    place %= len(raw)
    path = tmp_path_factory.mktemp("damaged") / "a"
    path.write_bytes(raw[:place] + junk.encode() + raw[place + cut :])
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        market = read_market(path)
        assert market.index.is_monotonic_increasing
        assert market.count().sum() > 0


def test_import_tells_what_it_took(cli, file, tmp_path):
    file(EXPORT, "wind.csv")
    file(smard_rows("prices", HOURS), "prices.csv")
    status, out, err = cli("import", tmp_path, "--out", tmp_path / "market.csv")
    assert (status, err) == (0, "")
    for fact in ("wind.csv", "actual_mw", "MWh per interval", "2023-10-27 22:00", "1 h", "no gaps"):
        assert fact in out
    assert "DE-LU by default" in out

    # The table of the first run lies in the folder now, and must not be read as an input.
    words = ("--technology", "offshore", "--installed", 2000, "--json")
    status, out, _ = cli("import", tmp_path, "--out", tmp_path / "market.csv", *words)
    assert (status, json.loads(out)["rows"], len(json.loads(out)["series"])) == (0, 73, 2)
    assert read_market(tmp_path / "market.csv").iloc[0].dropna().tolist() == [
        1100.25,
        2000,
        1000.25,
    ]


def test_import_of_any_other_table(cli, file, tmp_path):
    meter = file("At;P=\n01/02/2024 10:30;1.500\n01/02/2024 11:00;2.500\n")
    status, _, _ = cli(
        *("import", meter, "--out", tmp_path / "market.csv", "--column", "time=At"),
        *("--column", "actual=P=", "--unit", "actual=kWh", "--timezone", "Europe/Helsinki"),
        *("--stamp", "end", "--decimal", "comma", "--date-order", "dmy"),
    )
    assert status == 0
    assert (tmp_path / "market.csv").read_text(encoding="utf-8").splitlines()[1:] == [
        "2024-02-01T08:00:00+00:00,,3.0,,",
        "2024-02-01T08:30:00+00:00,,5.0,,",
    ]


def test_import_refuses_without_writing(cli, file, tmp_path):
    export, out = (
        file([row[:2] + row[4:5] for row in smard_rows("actual", HOURS)]),
        tmp_path / "out",
    )
    for words, cause in [
        (("--out", out), "--kind"),
        (("--out", out, "--kind", "actual"), "FILE=KIND"),
        (("--out", export), "overwrite"),
    ]:
        status, printed, err = cli("import", export, *words)
        assert (status, printed, out.exists()) == (2, "", False)
        assert cause in err
    assert cli("import", export, "--kind", f"{export}=actual", "--out", out)[0] == 0
