"""PyProphet export with recovery of weak peak groups by cross-run alignment.

The names in ``__all__`` are the public API; every submodule is internal. They are imported on first
use, so that a command pays only for the libraries it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_PUBLIC = {
    "errors": ["AlignExportError", "InputError", "OptionError", "OutputError", "ResourceError"],
    "config": ["ExportConfig"],
    "api": ["OSWReader", "ParquetReader", "Reader", "SplitParquetReader", "open_reader"],
    "align.calibration": ["Calibration"],
    "align.tolerance": ["BatchPlan", "Tolerance", "optimise_tolerances"],
    "align.runs": ["AlignConfig", "align_runs"],
    "compare.comparison": ["run_multidim_comparison"],
    "ms1.aligner": ["MS1Aligner", "MS1Match"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from .align.calibration import Calibration as Calibration
    from .align.runs import AlignConfig as AlignConfig
    from .align.runs import align_runs as align_runs
    from .align.tolerance import BatchPlan as BatchPlan
    from .align.tolerance import Tolerance as Tolerance
    from .align.tolerance import optimise_tolerances as optimise_tolerances
    from .api import OSWReader as OSWReader
    from .api import ParquetReader as ParquetReader
    from .api import Reader as Reader
    from .api import SplitParquetReader as SplitParquetReader
    from .api import open_reader as open_reader
    from .compare.comparison import run_multidim_comparison as run_multidim_comparison
    from .config import ExportConfig as ExportConfig
    from .errors import AlignExportError as AlignExportError
    from .errors import InputError as InputError
    from .errors import OptionError as OptionError
    from .errors import OutputError as OutputError
    from .errors import ResourceError as ResourceError
    from .ms1.aligner import MS1Aligner as MS1Aligner
    from .ms1.aligner import MS1Match as MS1Match


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
