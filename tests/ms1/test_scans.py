import re

import numpy as np
import pytest

from pyprophet_alignexport.core.errors import InputError
from pyprophet_alignexport.ms1.scans import ScanFile
from tests.ms1.made_up import MINUTES, MS1, MS2, ULTRAVIOLET, mzml, mzxml, run, save, switching

SCANS = list(run(np.arange(1.0, 300, 2)))
MZML, MZXML = mzml(SCANS), mzxml(SCANS)


def read(path, **options):
    scans = []
    ScanFile(path).read(scans.append, **options)
    return scans


@pytest.mark.parametrize("name", ["a.mzML", "a.mzML.gz", "a.mzXML", "a.mzXML.gz", "a ü'€"])
def test_the_ms1_scans_are_read_in_seconds(tmp_path, name):
    path = save(tmp_path / name, MZXML if "XML" in name else MZML)
    for found, expected in zip(read(path), SCANS, strict=True):
        for value, truth in zip(found, (*expected, 0), strict=True):
            np.testing.assert_allclose(value, truth, rtol=1e-6)
    assert [scan[1] for scan in read(path, peaks=False)] == pytest.approx([scan[1] for scan in SCANS])


@pytest.mark.parametrize("peaks", [True, False])
def test_ultraviolet_spectra_are_not_ms1_scans(tmp_path, peaks):
    path = save(tmp_path / "a.mzML", mzml(SCANS[:3], (MS1, ULTRAVIOLET)))
    assert [scan[0] for scan in read(path, peaks=peaks)] == [101, 102, 103]


def test_scans_without_a_number_are_counted(tmp_path):
    path = save(tmp_path / "a.mzML", mzml(SCANS[:3], name="sample=1 period=1 cycle={} experiment=1"))
    assert [scan[0] for scan in read(path)] == [1, 2, 3]


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [
        ('unitAccession="MS:1000038" unitName="minute"', 60),
        ("unitAccession = 'MS:1000038'", 60),
        ('unitName="Minutes"', 60),
        ('unitAccession="MS:1000039" unitName="second"', 1),
        ('unitAccession="UO:0000010" unitName="second"', 1),
        ('unitAccession="UO:0000032" unitName="hour"', 3600),
        ('unitAccession="UO:0000028" unitName="millisecond"', 0.001),
        ("", 1),
    ],
)
def test_the_unit_of_time_is_honoured(tmp_path, caplog, unit, seconds):
    text = mzml(list(run([120, 180]))).replace(MINUTES, unit)  # The file says 2 and 3.
    long_header = text.replace("<run ", " " * 70_000 + "<run ")
    assert [scan.rt for scan in read(save(tmp_path / "a.mzML.gz", long_header))] == pytest.approx(
        [2 * seconds, 3 * seconds]
    )
    assert ("have no unit" in caplog.text) == (not unit)


def test_an_mzxml_time_may_hold_minutes(tmp_path):
    text = mzxml(list(run([90]))).replace("PT90.0S", "PT1M30S")
    assert read(save(tmp_path / "a.mzXML", text))[0].rt == 90


def test_polarities_are_read(tmp_path):
    assert [scan.polarity for scan in read(save(tmp_path / "a.mzML", switching(SCANS[:2], SCANS[:2])))] == [
        1,
        -1,
        1,
        -1,
    ]
    negative = mzxml(SCANS[:1]).replace("msLevel", 'polarity="-" msLevel')
    assert read(save(tmp_path / "a.mzXML", negative))[0].polarity == -1


BAD = {
    "furlongs.mzML": (MZML.replace(MINUTES, 'unitName="furlong"'), "unknown unit 'furlong'"),
    "cut.mzML": (MZML[: len(MZML) // 2], "truncated or damaged"),
    "cut_at_the_end.mzML": (MZML[:-8], "truncated or damaged"),
    "cut.mzXML": (MZXML[: len(MZXML) // 2], "truncated or damaged"),
    "short_array.mzML": (re.sub("<binary>.{32}", "<binary>", MZML, count=1), "truncated or damaged"),
    "ms2.mzML": (mzml(SCANS, (MS2,)), "has no MS1 scans"),
    "none.mzXML": (mzxml([]), "has no MS1 scans"),
    "untimed.mzML": (re.sub("<scan>.*?</scan>", "<scan/>", MZML), "'scan=101' has no retention time"),
    "empty.mzML": ("", "is not mzML or mzXML"),
    "table.mzML": ("mz,rt\n", "is not mzML or mzXML"),
    "doctype.mzML": (MZML.replace("<mzML", "<!DOCTYPE mzML><mzML"), "is not mzML or mzXML"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_is_named_with_the_cause(tmp_path, name):
    text, cause = BAD[name]
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(save(tmp_path / name, text))


@pytest.mark.parametrize("kept", [30, 50_000])
def test_a_truncated_gzip_file_is_refused(tmp_path, kept):
    path = save(tmp_path / "a.mzML.gz", MZML)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="truncated or damaged"):
        read(path)


@pytest.mark.parametrize(("name", "cause"), [("absent.mzML", "cannot be read"), (".", "is a folder")])
def test_a_path_that_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
def test_the_receivers_exception_comes_through(tmp_path, kind):
    def receive(*scan):
        raise kind

    with pytest.raises(kind):
        ScanFile(save(tmp_path / "a.mzML", MZML)).read(receive)
