"""Small runs with known truth, and mzML and mzXML written without pyopenms."""

import base64
import gzip

import numpy as np


def run(times, *, sample=0, noise=1):
    """Scans of a sample whose ions elute from 0 to 600 s, as it looks at `times`."""
    ions, rng = np.random.default_rng(sample), np.random.default_rng(noise)
    mz, apex = np.sort(ions.uniform(300, 1200, 1500)), ions.uniform(-20, 620, 1500)
    for number, rt in enumerate(times, 101):
        near = np.abs(apex - rt) < 15
        height = 1e6 * np.exp(-0.5 * ((apex[near] - rt) / 5) ** 2) * rng.lognormal(0, 0.1, near.sum())
        yield number, float(rt), mz[near], height


def at(times, scans):
    """The same scans, recorded at other times."""
    return [(number, float(rt), *peaks) for rt, (number, _, *peaks) in zip(times, scans, strict=True)]


def _encoded(values, kind):
    return base64.b64encode(np.asarray(values, dtype=kind).tobytes()).decode()


def _term(number, name, value="", unit=""):
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="{name}" value="{value}" {unit}/>'


MS1, MS2 = (_term(1000511, "ms level", level) for level in (1, 2))
POSITIVE, NEGATIVE = MS1 + _term(1000130, "positive scan"), MS1 + _term(1000129, "negative scan")
MINUTES = 'unitCvRef="UO" unitAccession="UO:0000031" unitName="minute"'
ULTRAVIOLET = _term(1000804, "electromagnetic radiation spectrum")


def _spectrum(name, rt, mz, intensity, kind):
    axis = _term(1000617, "wavelength array") if kind == ULTRAVIOLET else _term(1000514, "m/z array")
    arrays = "".join(
        f'<binaryDataArray encodedLength="{len(text)}">{_term(1000523, "64-bit float")}'
        f"{_term(1000576, 'no compression')}{term}<binary>{text}</binary></binaryDataArray>"
        for term, text in (
            (axis, _encoded(mz, "<f8")),
            (_term(1000515, "intensity array"), _encoded(intensity, "<f8")),
        )
    )
    return (
        f'<spectrum index="0" id="{name}" defaultArrayLength="{len(mz)}">{kind}<scanList count="1"><scan>'
        f"{_term(1000016, 'scan start time', rt / 60, MINUTES)}</scan></scanList>"
        f'<binaryDataArrayList count="2">{arrays}</binaryDataArrayList></spectrum>\n'
    )


def mzml(scans, kinds=(MS1, MS2), name="scan={}"):
    """Each scan once for each of `kinds`. Times are in minutes."""
    return _mzml(
        [
            _spectrum(name.format(number + 10_000 * i), *scan, kind)
            for number, *scan in scans
            for i, kind in enumerate(kinds)
        ]
    )


def switching(positive, negative):
    """An mzML whose scans alternate between those of two runs."""
    return _mzml(
        [
            _spectrum(f"scan={number + offset}", *scan, kind)
            for pair in zip(positive, negative, strict=True)
            for (number, *scan), kind, offset in zip(pair, (POSITIVE, NEGATIVE), (0, 10_000), strict=True)
        ]
    )


def _mzml(spectra):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">'
        f'<run id="r" defaultInstrumentConfigurationRef="i"><spectrumList count="{len(spectra)}" '
        f'defaultDataProcessingRef="d">\n{"".join(spectra)}</spectrumList></run></mzML>\n'
    )


def mzxml(scans):
    """Each MS1 scan has an MS2 scan nested in it, as older converters wrote them."""

    def opened(number, level, rt, mz, intensity):
        return (
            f'<scan num="{number}" msLevel="{level}" peaksCount="{len(mz)}" retentionTime="PT{rt}S">'
            '<peaks precision="64" byteOrder="network" contentType="m/z-int" compressionType="none">'
            f"{_encoded(np.column_stack([mz, intensity]), '>f8')}</peaks>"
        )

    body = "".join(
        f"{opened(number, 1, rt, *peaks)}{opened(number + 10_000, 2, rt, [500.0], [1e12])}</scan></scan>\n"
        for number, rt, *peaks in scans
    )
    return f'<?xml version="1.0"?>\n<mzXML><msRun scanCount="{2 * len(scans)}">\n{body}</msRun></mzXML>\n'


def save(path, text):
    path.write_bytes(gzip.compress(text.encode(), 1) if path.suffix == ".gz" else text.encode())
    return path
