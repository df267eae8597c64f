"""The page reader, with SQLite itself as the oracle."""

import math
import os
import random
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest

from pyprophet_alignexport.results.osw.pages.records import NULL_INTEGER, Irregular
from pyprophet_alignexport.results.osw.pages.tree import Pages, looks_sound
from tests.places import REAL, needs_real_data
from tests.tools import edit_osw, query_osw

# The ends of each of SQLite's six integer widths, and the two integers that take no room.
INTEGERS = [None, 0, 1, 2**63 - 1, 1 - 2**63] + [
    sign * 2**bits + step for bits in (7, 15, 23, 31, 47) for sign in (1, -1) for step in (-1, 0)
]
REALS = [*INTEGERS, 0.1, -1e300, 5e-324, math.inf, -math.inf, 2.0**53, -7.0]


def root_of(path, table):
    return query_osw(path, f"SELECT rootpage FROM sqlite_master WHERE name = '{table}'")[0][0]


def read(path, table, is_real, key=0, test=lambda values: np.ones(len(values), bool), batch=7):
    """Return the rows in any order, with None for NULL."""
    rows = []
    with closing(Pages(path)) as tree, closing(Pages(path)) as pages:
        for leaves in tree.leaves(root_of(path, table), batch):
            columns = pages.records(leaves).select(is_real, key, test)
            for column, real in zip(columns, is_real.values(), strict=True):
                assert column.dtype == (np.float64 if real else np.int64)
            rows += zip(*(column.tolist() for column in columns), strict=True)
    return in_order(
        tuple(None if value != value or repr(value) == str(NULL_INTEGER) else value for value in row)
        for row in rows
    )


def in_order(rows):
    return sorted(map(repr, rows))


def weathered(path, seed, page_size, pragma=""):
    """Write two tables in turn, with row numbers of every length, and delete and change some rows."""
    rng = random.Random(seed)

    def row():
        return (
            rng.choice([*INTEGERS, rng.getrandbits(63)]),
            rng.choice([None, "", "é" * rng.randrange(100), b"\xff" * rng.randrange(200)]),
            rng.choice([*REALS, rng.random()]),
            rng.choice(INTEGERS),
        )

    with closing(sqlite3.connect(path)) as con, con:
        con.executescript(f"""
            PRAGMA page_size = {page_size}; {pragma};
            CREATE TABLE t (id INT, note TEXT, x REAL, n INT); CREATE TABLE other (filler BLOB);
            CREATE INDEX by_id ON t (id)""")
        for _ in range(3000):
            number = rng.getrandbits(rng.randrange(4, 64)) * rng.choice([1, 1, -1])
            con.execute("REPLACE INTO t (rowid, id, note, x, n) VALUES (?, ?, ?, ?, ?)", (number, *row()))
            con.execute("INSERT INTO other VALUES (zeroblob(?))", [rng.randrange(600)])
        con.execute("DELETE FROM t WHERE rowid % 5 = 0")
        con.execute("UPDATE t SET x = 0.25, note = NULL WHERE rowid % 7 = 0")
    return path


@pytest.mark.parametrize(
    ("page_size", "pragma"),
    [(512, ""), (1024, "PRAGMA auto_vacuum = FULL"), (4096, "PRAGMA encoding = 'UTF-16be'"), (65536, "")],
)
def test_every_kind_of_number_and_page(page_size, pragma, tmp_path):
    path = weathered(tmp_path / "t.db", page_size, page_size, pragma)
    everything = in_order(query_osw(path, "SELECT n, id, x FROM t"))
    assert len(everything) > 1000
    assert read(path, "t", {3: False, 0: False, 2: True}) == everything
    some = in_order(query_osw(path, "SELECT id, x, n FROM t WHERE x < 0.5"))
    assert read(path, "t", {0: False, 2: True, 3: False}, 2, lambda x: x < 0.5, batch=1) == some
    assert read(path, "t", {0: False, 2: True}, 0, lambda ids: ids == 12345) == []


def empty_file(path, page_size, reserved, auto_vacuum):
    """No pragma reserves bytes at the end of each page, so the header is edited while no page is in use."""
    edit_osw(
        path, f"PRAGMA page_size = {page_size}; PRAGMA auto_vacuum = {auto_vacuum}; PRAGMA user_version = 1"
    )
    data = bytearray(path.read_bytes())
    data[20], data[105:107] = reserved, struct.pack(">H", (page_size - reserved) % 65536)
    path.write_bytes(data)


def generated(path, rng):
    """Write a table with a random shape and history. Return its columns' types, and how many every row stores."""
    page_size = 512 << rng.randrange(8)
    reserved = rng.choice([0, rng.randint(1, min(255, page_size - 480))])
    empty_file(path, page_size, reserved, rng.choice(["NONE", "FULL", "INCREMENTAL"]))
    values = {
        "INT": lambda: rng.choice([*INTEGERS, rng.getrandbits(63)]),
        "REAL": lambda: rng.choice([*REALS, rng.random()]),
        "TEXT": lambda: rng.choice([None, "é" * rng.randrange(15), b"\xff" * rng.randrange(30)]),
    }
    kinds = [rng.choice(["INT", "REAL"]), *rng.choices(list(values), k=rng.randrange(8))]
    stored = len(kinds)

    def insert(con):
        rows = [[values[kind]() for kind in kinds] for _ in range(rng.choice([3, 100, 1000]))]
        con.executemany(f"INSERT INTO t VALUES ({', '.join('?' * len(kinds))})", rows)
        con.execute("INSERT INTO other VALUES (zeroblob(?))", [rng.randrange(8 * page_size)])

    with closing(sqlite3.connect(path)) as con, con:
        con.execute("PRAGMA synchronous = OFF")
        con.execute("CREATE TABLE other (filler BLOB)")
        con.execute(f"CREATE TABLE t ({', '.join(f'c{i} {kind}' for i, kind in enumerate(kinds))})")
        insert(con)
        for change in rng.choices(["insert", "delete", "free pages", "add column", "rewrite"], k=6):
            if change == "insert":
                insert(con)
            elif change == "delete":
                con.execute("DELETE FROM t WHERE rowid % ? < ?", [rng.randint(50, 400), rng.randint(2, 45)])
            elif change == "free pages":
                con.execute("DELETE FROM other")
            elif change == "add column":
                kinds.append(rng.choice(["INT", "REAL"]))
                con.execute(
                    f"ALTER TABLE t ADD c{len(kinds) - 1} {kinds[-1]} DEFAULT {rng.choice(['NULL', 7])}"
                )
            else:
                con.execute("UPDATE t SET c0 = c0")
                stored = len(kinds)
    assert path.read_bytes()[20] == reserved and query_osw(path, "PRAGMA integrity_check") == [("ok",)]
    return kinds, stored


@pytest.mark.parametrize("seed", range(int(os.environ.get("ALIGNEXPORT_TABLES", 40))))
def test_generated_tables_give_sqlites_rows(seed, tmp_path):
    rng, path = random.Random(seed), tmp_path / "t.db"
    kinds, stored = generated(path, rng)
    numeric = [place for place, kind in enumerate(kinds) if kind != "TEXT"]
    assert looks_sound(path, root_of(path, "t"))
    for _ in range(3):
        places = rng.sample(numeric, rng.randint(1, len(numeric)))
        key, limit = rng.choice(places), rng.choice([2, 2**20, 2**40])
        columns = ", ".join(f"c{place}" for place in places)
        expected = in_order(query_osw(path, f"SELECT {columns} FROM t WHERE c{key} > -{limit}"))
        is_real = {place: kinds[place] == "REAL" for place in places}
        try:
            rows = read(path, "t", is_real, key, lambda x, limit=limit: x > -limit, rng.choice([1, 7, 500]))
        except Irregular:
            assert max(places) >= stored  # Only SQLite knows an added column's value in the older rows.
        else:
            assert rows == expected


def test_an_empty_table_and_a_header_over_127_bytes(tmp_path):
    columns = ", ".join(f"c{i} REAL" for i in range(150))
    path = edit_osw(tmp_path / "t.db", f"CREATE TABLE t ({columns})")
    assert read(path, "t", {0: True}) == []
    edit_osw(path, "INSERT INTO t (c0, c70, c149) VALUES (1.5, 3, -2.25)")
    assert read(path, "t", {0: True, 1: True, 70: True, 149: True}) == ["(1.5, None, 3.0, -2.25)"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("INSERT INTO t VALUES (1.5, '', 1)", "another type"),
        ("INSERT INTO t VALUES ('one', '', 1)", "another type"),
        ("INSERT INTO t VALUES (1, '', x'01')", "another type"),
        (f"INSERT INTO t VALUES ({NULL_INTEGER}, '', 1)", "stands for NULL"),
        ("INSERT INTO t VALUES (1, zeroblob(4060), 1)", "longer than a page"),
        ("INSERT INTO t VALUES (1, zeroblob(3000000), 1)", "longer than a page"),
        ("ALTER TABLE t DROP x; ALTER TABLE t ADD x REAL DEFAULT 2", "fewer columns"),
        ("DROP TABLE t; CREATE TABLE t (id INT PRIMARY KEY, note, x) WITHOUT ROWID", "not a table's"),
    ],
)
def test_what_only_sqlite_can_read_is_not_guessed(change, cause, tmp_path):
    start = (
        "PRAGMA page_size = 4096; CREATE TABLE t (id INT, note TEXT, x REAL); INSERT INTO t VALUES (7, '', 1)"
    )
    path = edit_osw(tmp_path / "t.db", f"{start}; {change}")
    with pytest.raises(Irregular, match=cause):
        read(path, "t", {0: False, 2: True})


@pytest.mark.parametrize(
    ("page", "offset", "value", "cause"),
    [
        (2, 8, struct.pack(">I", 10**6), "the file lacks"),
        (2, 8, struct.pack(">I", 2), "not a table's"),
        (4, 0, b"\0", "not a table's"),
        (4, 3, b"\xff\xff", "not a table's"),
        (4, 8, b"\xff\xff", "outside its page"),
        (4, 8, struct.pack(">H", 511), "outside its page"),
    ],
)
def test_damage_is_noticed(page, offset, value, cause, tmp_path):
    path = edit_osw(
        tmp_path / "t.db",
        """PRAGMA page_size = 512; CREATE TABLE t (id INT);
        WITH n(i) AS (SELECT 2 UNION SELECT i + 1 FROM n WHERE i < 500) INSERT INTO t SELECT i FROM n""",
    )
    with path.open("r+b") as file:
        file.seek((page - 1) * 512 + offset)
        file.write(value)
    with pytest.raises(Irregular, match=cause):
        read(path, "t", {0: False})


def test_random_damage_gives_sqlites_rows_or_none(tmp_path):
    path = weathered(tmp_path / "t.db", 0, 1024)
    edit_osw(path, "DROP TABLE other; DROP INDEX by_id; DELETE FROM t WHERE rowid % 8; VACUUM")
    whole, rng, agreed = path.read_bytes(), random.Random(1), 0
    for _ in range(300):
        damaged = bytearray(whole)
        damaged[rng.randrange(1024, len(whole))] = rng.randrange(256)
        path.write_bytes(damaged)
        try:
            rows = read(path, "t", {0: False, 2: True, 3: False})
        except Irregular:
            continue
        assert rows == in_order(query_osw(path, "SELECT id, x, n FROM t"))
        agreed += 1
    assert 0 < agreed < 300


@needs_real_data
@pytest.mark.parametrize("name", ["strep/strep_aligned.osw", "osw/ipf.osw", "osw/galaxy_scored.osw"])
@pytest.mark.parametrize("table", ["FEATURE", "FEATURE_MS2", "FEATURE_TRANSITION", "SCORE_MS2"])
def test_tables_that_openswath_and_pyprophet_wrote(name, table):
    declared = [kind for _, _, kind, *_ in query_osw(REAL / name, f"PRAGMA table_info({table})")]
    is_real = {place: "INT" not in kind for place, kind in enumerate(declared)}
    assert read(REAL / name, table, is_real) == in_order(query_osw(REAL / name, f"SELECT * FROM {table}"))
