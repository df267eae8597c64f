import codecs
import csv
import gzip
import io
import os
import random
import threading
from math import nan

import numpy as np
import pytest

from pyprophet_alignexport.core.errors import InputError, OptionError
from pyprophet_alignexport.tables.text_table import read_text_table
from tests.places import REAL, needs_real_data

CLEAN = "Sample ID\tmz\trt\nMüller\t400.1234\t1.234\n001\t1500.25\t-45.75\nµ-3\t623.5\t12\n"
GERMAN = CLEAN.replace("\t", ";").replace(".", ",")
COMMAS = CLEAN.replace("\t", ",")

SAVED = {
    "clean": CLEAN,
    "UTF-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "two marks": codecs.BOM_UTF8 * 2 + CLEAN.encode(),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "UTF-16 big-endian unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": GERMAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "Ctrl-Z": CLEAN + "\x1a",
    "commas": COMMAS,
    "pipes": CLEAN.replace("\t", "|"),
    "semicolons and decimal commas": GERMAN,
    "tabs and decimal commas": CLEAN.replace(".", ","),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": CLEAN.replace("1500.25", "1,500.25"),
    "German thousands": GERMAN.replace("1500", "1.500"),
    "French thousands": GERMAN.replace("1500", "1\u202f500"),
    "typographic minus": CLEAN.replace("-45", "\u221245"),
    "exponent": GERMAN.replace("623,5", "6,235E+02"),
    "Excel's hint": "sep=;\n" + GERMAN,
    "header case and spaces": CLEAN.replace("Sample ID\tmz\trt", " sample_id\xa0\tMZ \t R T"),
    "commented header": "#" + CLEAN,
    "padded cells": COMMAS.replace(",", " , "),
    "padded quotes": COMMAS.replace(",400.1234", ', "400.1234"'),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n \n"),
    "rows of separators": ",,\n" + COMMAS.replace("\n", "\n,,\n"),
    "trailing separators": GERMAN.replace("\n", ";;\n"),
    "title": "Study 12, batch 3\n\n" + COMMAS,
    "title from a spreadsheet": "Study 12;;\n;;\n" + GERMAN,
    "comments": "# made by: a, b, c, d\n# version 2\n" + CLEAN,
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_text_table(path, **options)

    return read


@pytest.mark.parametrize("expected", [(), ("Sample ID", "mz", "absent")])
@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(read, form, expected):
    table = read(SAVED[form], expected=expected)
    assert len(table.headers) == 3
    assert table.text("Sample ID") == ["Müller", "001", "µ-3"]
    assert table.numbers("mz").tolist() == [400.1234, 1500.25, 623.5]
    assert table.numbers("rt").tolist() == [1.234, -45.75, 12]


def test_random_tables_survive_a_round_trip(read):
    rng = random.Random(0)
    pieces = ["a", "é", "Ω", "7", " ", ",", ";", "\t", "|", '"', "'", "\n", "\r\n", "#", "\\", ".", "P1"]
    for _ in range(200):
        names = [
            "x" + "".join(rng.choices(pieces, k=rng.randrange(5))) + "y" for _ in range(rng.randint(1, 6))
        ]
        values = [round(rng.uniform(-1e4, 1e4), 4) + 0.00005 for _ in names]
        mark, text = rng.choice(".,"), io.StringIO()
        text.write(rng.choice(["", "A title, of sorts\n", "\n"]))
        writer = csv.writer(text, delimiter=rng.choice("\t;,"), quoting=rng.choice([0, csv.QUOTE_ALL]))
        writer.writerow(["name", "value"])
        writer.writerows([name, repr(x).replace(".", mark)] for name, x in zip(names, values, strict=True))
        table = read(text.getvalue().encode(rng.choice(["utf-8", "utf-16"])), expected=["name", "value"])
        assert (table.text("name"), table.numbers("value").tolist()) == (names, values), text.getvalue()


def test_a_guessed_code_page_is_shown(read, caplog):
    read(SAVED["Windows-1252"])
    assert "Windows-1252, which gives 'Müller;400,1234;1,234' in line 2" in caplog.text


def test_semicolons_in_every_row_do_not_hide_the_commas(read):
    assert read("protein,mz\nP1;P2,400.5\nP3;P4,500.5\n").text("protein") == ["P1;P2", "P3;P4"]


def test_one_column_of_decimal_commas(read):
    assert read("rt\n1,5\n2,25\n", expected=["rt"]).numbers("rt").tolist() == [1.5, 2.25]


@pytest.mark.parametrize("text", ["1.5,400\n2.5,500\n", "1,5;400\n2,5;500\n", "Title\n1.5\t400\n2.5\t500\n"])
def test_a_table_without_a_header_goes_by_column_number(read, text):
    table = read(text, expected=["1", "2"])
    assert (table.has_header, table.headers) == (False, ["column_1", "column_2"])
    assert (table.numbers("1").tolist(), table.numbers("2").tolist()) == ([1.5, 2.5], [400, 500])
    with pytest.raises(InputError, match="no header, so give a column number from 1 to 2"):
        table.numbers("3")


@pytest.mark.parametrize("cell", ["", "NA", "inf", "-Infinity", "#DIV/0!"])
def test_a_first_row_with_a_failed_value_is_not_taken_for_a_header(read, cell):
    assert read(f"{cell},400\n2.5,500\n").numbers("2").tolist() == [400, 500]


def test_a_header_that_holds_numbers_is_taken_with_a_warning(read, caplog):
    assert read("mz,126,127\n400.5,1,2\n").numbers("127").tolist() == [2]
    assert "taken as the header" in caplog.text


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "#N/A", "NaN", "NULL", "-", "inf", "-Infinity"])
def test_missing_numbers_are_nan(read, cell):
    np.testing.assert_array_equal(read(f"a\tb\nx\t{cell}\ny\t2\n").numbers("b"), [nan, 2])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a\tb\n0,5\t1,234\n", [1.234]),
        ("a;b\nx;1,234\n", [1.234]),
        ("a\tb\nx\t1.234\n", [1.234]),
        ("a\tb\nx\t1,234\ny\t1,234,567\n", [1234, 1234567]),
        ("a\tb\nx\t1.234\ny\t1.234.567\n", [1234, 1234567]),
        ("a\tb\n" + "x\t1.234\n" * 300 + "y\t0,5\n", [1234] * 300 + [0.5]),
    ],
)
def test_three_digits_after_a_mark_are_settled_by_other_values(read, text, values):
    assert read(text).numbers("b").tolist() == values


def test_a_doubtful_point_in_a_table_of_both_marks_gets_a_warning(read, caplog):
    table = read("mz\tcharges\trt\n400.1234\t2,3\t15.000\n")
    assert table.numbers("mz").tolist() == [400.1234]
    assert not caplog.text
    assert table.numbers("rt").tolist() == [15]
    assert "'15.000', column 'rt'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tb\n0.5\t1,234\n", "line 2, column 'b': '1,234' could hold a decimal mark or a thousands"),
        ("a;b\n0,5;15.000\n", "line 2, column 'b': '15.000' could hold a decimal mark or a thousands"),
        ("a\tb\nx\t0.5\ny\t0,5\n", "line 3, column 'b': '0,5' has another decimal mark than '0.5'"),
        ('Title\n\na,b\n"x\ny",1\n\nz,about 2\n', "line 7, column 'b': 'about 2' is not a number"),
        ("a,b\nx,1\n,\ny,#DIV/0!\n", "line 4, column 'b': '#DIV/0!' is not a number"),
        ("a,b\nx,1_000\n", "'1_000' is not a number"),
        ("a,b\nx,0x10\n", "'0x10' is not a number"),
        ("a,c\nx,1\n", "has no column 'b'; its columns are 'a', 'c'"),
        ("a,B,B \nx,1,2\n", r"'b' could be columns 2 \('B'\) and 3"),
        ("a,b\nx,1,5\n", "line 2 has 3 cells, but line 1 has 2"),
        ('a,b\n"x,1\ny,2\n', "line 2 has a quote that is not closed"),
        ('a,b\n"x,1\n"y,2\n', "line 2 has a quote that is not closed"),
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        (b"PK\x03\x04\x14\x00", "is an Excel workbook"),
        (b"SQLite format 3\0", "is an SQLite database"),
        (b"a,b\nx\0y,1\n", "holds binary data"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "truncated or damaged gzip"),
        ("a,b\nx,1\n".encode("utf-16")[:-1], "not valid UTF-16"),
        (b"a,b\n\xcf\xf0\xee\xe1\xe0,1\n", "line 2 is not UTF-8, and its code page is unknown"),
        ("a,b\né,1\n".encode() + b"\xe9,2\n", "line 3 is not UTF-8, though other text in it is"),
        pytest.param("a,b" + ",c" * 20_000, "limit of 20,000 columns", id="wide"),
        pytest.param("a,b\n" + "x" * 200_000 + "\n", "line 2 .* too long", id="long"),
    ],
)
def test_what_is_ambiguous_or_broken_gets_its_cause(read, text, message):
    with pytest.raises(InputError, match=rf"table\.txt: .*{message}"):
        read(text, expected=["a", "b"]).numbers("b")


def test_the_exact_header_wins_over_a_like_one(read):
    assert read("RT,rt\n1,2\n").numbers("rt").tolist() == [2]


def test_short_rows_are_filled_with_a_warning(read, caplog):
    assert read("a,b,c\n1,2,x\n3,4\n").text("c") == ["x", ""]
    assert "1 row(s), the first on line 3" in caplog.text


def test_a_header_alone_is_an_empty_table(read):
    table = read("a,b\n")
    assert (len(table), table.text("a"), table.numbers("b").tolist()) == (0, [], [])


def test_a_separator_can_be_named(read):
    assert read("mz   rt\n400.5  12\n", separator="space").numbers("rt").tolist() == [12]
    with pytest.raises(OptionError, match="'::' is not a separator"):
        read(CLEAN, separator="::")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_unzipped_bytes(read, pack):
    data = b"a,b\n" + b"1,2\n" * 249
    assert len(read(pack(data), max_bytes=1000)) == 249
    with pytest.raises(InputError, match="limit of 999 bytes"):
        read(pack(data), max_bytes=999)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.tsv").open("wb") as file:
        file.truncate(2_000_000_001)
    with pytest.raises(InputError, match="limit of 2,000,000,000 bytes"):
        read_text_table(tmp_path / "huge.tsv")


@pytest.mark.parametrize("name", ["absent.tsv", "."])
def test_an_unreadable_path_is_named(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read_text_table(tmp_path / name)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode()], daemon=True).start()
    assert read_text_table(pipe).numbers("rt").tolist() == [1.234, -45.75, 12]


@needs_real_data
def test_a_real_table_without_a_header_equals_numpy():
    path = REAL / "tables" / "lipids_ref.csv"
    table = read_text_table(path)
    np.testing.assert_array_equal(
        np.column_stack([table.numbers(i) for i in range(3)]), np.loadtxt(path, delimiter=",")
    )
