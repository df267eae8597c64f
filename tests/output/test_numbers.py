"""A number is written as the shortest text that reads back as itself."""

import math

import duckdb
import numpy as np

from pyprophet_alignexport.core.sql import digits


def written(numbers):
    query = f"SELECT list_transform(?::VARCHAR[]::DOUBLE[], lambda x: {digits('x')})"
    with duckdb.connect() as con:
        return con.execute(query, [[None if x is None else repr(x) for x in numbers]]).fetchall()[0][0]


def test_numbers_read_as_python_writes_them():
    rng = np.random.default_rng(0)
    spread = rng.normal(size=4000) * 10.0 ** rng.integers(-12, 22, 4000)
    edges = np.array([1e-5, 1e-4, 1.25e-4, 2.5e-4, 0.1, 1, 1e15, 2**63 / 4000, 1e16, 1e21, 5e-324, 1e308])
    near = [edges, -edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), 2.0 ** np.arange(-20, 60)]
    numbers = np.concatenate([spread, spread.round(), spread.astype(np.float32), *near]).tolist()
    assert written(numbers) == list(map(repr, numbers))


def test_what_is_not_a_finite_number():
    assert written([None, math.inf, -math.inf, math.nan]) == ["", "inf", "-inf", "nan"]
