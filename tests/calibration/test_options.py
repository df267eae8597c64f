"""The calibration's options on `align`. Those of `compare` and `align-ms1` are tested with the commands."""

import json

import numpy as np
import pyarrow.parquet as pq
import pytest

from pyprophet_alignexport import AlignConfig, Calibration
from tests.tools import OSW, refusal, run


def test_align_fits_with_the_settings_and_records_them(tmp_path, monkeypatch):
    fits, fit = [], Calibration.fit
    monkeypatch.setattr(
        Calibration, "fit", lambda self, *a, **k: fits.append(self.get_params()) or fit(self, *a, **k)
    )
    options = ["--calibration_kernels", 2, "--calibration_degree", 1, "--calibration_spacing", "uniform"]
    assert run("align", "--in", OSW, "--out", tmp_path / "links.parquet", *options).exit_code == 0
    assert fits.count({"quantity": "rt", "n_kernels": 2, "degree": 1, "spacing": "uniform"}) >= 3
    record = json.loads(pq.read_schema(tmp_path / "links.parquet").metadata[b"pyprophet_alignexport"])
    assert [record["settings"][f"calibration_{name}"] for name in ("kernels", "degree", "spacing")] == [
        2,
        1,
        "uniform",
    ]


@pytest.mark.parametrize(("option", "value"), [("--calibration_kernels", 0), ("--calibration_degree", 3)])
def test_a_bad_value_is_named_as_the_option(tmp_path, option, value):
    assert f"{option} must be" in refusal(
        "align", "--in", OSW, "--out", tmp_path / "a.parquet", option, value
    )


def test_numpys_integers_can_be_recorded():
    assert json.dumps(AlignConfig(calibration_kernels=np.int64(3)).calibration_kernels) == "3"
