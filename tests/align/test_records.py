"""Records, and their way to the disk and back."""

from dataclasses import dataclass

import numpy as np

from pyprophet_alignexport.align.records import Draw, Record, concatenate
from pyprophet_alignexport.core.scratch import BlockStore


@dataclass(frozen=True)
class Inner(Record):
    table: np.ndarray


@dataclass(frozen=True)
class Outer(Record):
    inner: Inner
    flag: np.ndarray


ROWS = Outer(Inner(np.arange(6.0).reshape(2, 3).T), np.array([True, False, True]))


def test_rows_are_selected_and_joined_at_every_depth():
    joined = concatenate([ROWS[ROWS.flag], ROWS[np.array([1])], ROWS], enough=3)
    assert joined.inner.table.tolist() == [[0, 3], [2, 5], [1, 4]]
    assert joined.flag.tolist() == [True, True, False]


def test_a_store_keeps_its_blocks_in_order_and_frees_what_is_taken(tmp_path):
    store = BlockStore(tmp_path)
    store.put(10, ROWS)
    store.put(4, ROWS[np.zeros(3, bool)])
    assert store.blocks == [4, 10]
    np.testing.assert_array_equal(store.pop(10).inner.table, ROWS.inner.table, strict=True)
    assert len(store.pop(4)) == 0
    assert not store.blocks and not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_the_first_draw_is_splitmix64s_published_first_output_for_the_seed_0():
    assert Draw(0).uniform(np.zeros(1, np.int64)) == (0xE220A8397B1DCDAF >> 11) / 2**53
