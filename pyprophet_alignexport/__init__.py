"""PyProphet export with recovery of weak peak groups by cross-run alignment.

The names in ``__all__`` are the public API; every submodule is internal. They are imported on first
use, so that a command pays only for the libraries it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.version import __version__ as __version__

_PUBLIC = {
    "core.errors": ["AlignExportError", "InputError", "OptionError", "OutputError", "ResourceError"],
    "core.options": ["ExportConfig", "QuantConfig"],
    "jobs.quant": ["export_quant"],
    "api": ["OSWReader", "ParquetReader", "Reader", "SplitParquetReader", "open_reader"],
    "calibration.estimator": ["Calibration"],
    "calibration.batches": ["BatchPlan"],
    "calibration.tolerance": ["Tolerance", "optimise_tolerances"],
    "align.config": ["AlignConfig"],
    "jobs.align": ["align_runs"],
    "jobs.compare": ["run_multidim_comparison"],
    "ms1.aligner": ["MS1Aligner", "MS1Match"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from .align.config import AlignConfig as AlignConfig
    from .api import OSWReader as OSWReader
    from .api import ParquetReader as ParquetReader
    from .api import Reader as Reader
    from .api import SplitParquetReader as SplitParquetReader
    from .api import open_reader as open_reader
    from .calibration.batches import BatchPlan as BatchPlan
    from .calibration.estimator import Calibration as Calibration
    from .calibration.tolerance import Tolerance as Tolerance
    from .calibration.tolerance import optimise_tolerances as optimise_tolerances
    from .core.errors import AlignExportError as AlignExportError
    from .core.errors import InputError as InputError
    from .core.errors import OptionError as OptionError
    from .core.errors import OutputError as OutputError
    from .core.errors import ResourceError as ResourceError
    from .core.options import ExportConfig as ExportConfig
    from .core.options import QuantConfig as QuantConfig
    from .jobs.align import align_runs as align_runs
    from .jobs.compare import run_multidim_comparison as run_multidim_comparison
    from .jobs.quant import export_quant as export_quant
    from .ms1.aligner import MS1Aligner as MS1Aligner
    from .ms1.aligner import MS1Match as MS1Match


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
