"""Arrays come back from the disk as they went there."""

import numpy as np

from pyprophet_alignexport.core import scratch


def test_partitions_return_each_row_in_its_part_though_columns_are_empty_in_places(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "_BYTES_PER_WRITE", 1000)
    rng = np.random.default_rng(0)
    ids, part = np.arange(1000), rng.choice([0, 1, 300], 1000)
    patchy = np.where(ids // 100 % 3 == 0, np.nan, rng.random(1000)).astype(np.float32)
    partitions = scratch.Partitions(tmp_path, 301)
    for rows in np.split(ids, [0, 50, 100, 170, 300, 310, 900]):
        partitions.add(
            {"id": ids[rows], "patchy": patchy[rows], "empty": np.full(len(rows), np.nan)}, part[rows]
        )
    partitions.finish()
    assert partitions.filled == {"id", "patchy"} and partitions.get(2) == {}
    for number in (0, 1, 300):
        rows = partitions.get(number)
        assert sorted(rows["id"]) == ids[part == number].tolist() and np.isnan(rows["empty"]).all()
        np.testing.assert_array_equal(rows["patchy"], patchy[rows["id"]], strict=True)
