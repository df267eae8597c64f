"""Arrays come back from the disk as they went there."""

import numpy as np

from pyprophet_alignexport.core import scratch


def test_a_pile_returns_each_row_in_its_part_though_columns_are_empty_in_places(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "_BYTES_PER_WRITE", 1000)
    rng = np.random.default_rng(0)
    ids, part = np.arange(1000), rng.choice([0, 1, 300], 1000)
    patchy = np.where(ids // 100 % 3 == 0, np.nan, rng.random(1000)).astype(np.float32)
    pile = scratch.Partitions(tmp_path, 301)
    for rows in np.split(ids, [0, 50, 100, 170, 300, 310, 900]):
        pile.add({"id": ids[rows], "patchy": patchy[rows], "empty": np.full(len(rows), np.nan)}, part[rows])
    pile.finish()
    assert pile.filled == {"id", "patchy"} and pile.get(2) == {}
    for number in (0, 1, 300):
        rows = pile.get(number)
        assert sorted(rows["id"]) == ids[part == number].tolist() and np.isnan(rows["empty"]).all()
        np.testing.assert_array_equal(rows["patchy"], patchy[rows["id"]], strict=True)


def test_a_shelf_keeps_shapes_and_frees_what_is_taken(tmp_path):
    table = np.arange(6.0).reshape(2, 3)
    columns = {"by_row": table, "by_column": table.T, "strided": table[:, 1], "none": np.zeros(0, bool)}
    shelf = scratch.BlockStore(tmp_path)
    shelf.put(4, columns)
    assert list(shelf.get(4, "strided")) == ["strided"]
    for name, values in shelf.pop(4).items():
        np.testing.assert_array_equal(values, columns[name], strict=True)
    assert shelf.get(4) == {} and not [path for path in tmp_path.rglob("*") if path.is_file()]
