"""Serve our commands from the `pyprophet` program, which has no plugin hook.

``pyprophet_alignexport.pth`` calls `install` when Python starts as that program. Its script then imports
``pyprophet.main``. For a command of ours it gets a stand-in, and PyProphet's slow import is skipped; for
any other it gets the real module, with our commands added to the help of ``export``.
"""

import os
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

from .cli.spelling import HELP, begins_2x_form, normalised

_MAIN = "pyprophet.main"
_EXPORTS = ("quant", "tsv", "matrix", "msstats", "triqler")


def install() -> None:
    if os.environ.get("PYPROPHET_ALIGNEXPORT") != "0" and not any(
        isinstance(finder, _Finder) for finder in sys.meta_path
    ):
        sys.meta_path.insert(0, _Finder())


def is_ours(arguments: Sequence[str]) -> bool:
    """Tell whether the arguments of `pyprophet` ask for an export that we serve."""
    words = map(normalised, arguments)
    for word in words:
        if word == "--log_level":
            next(words, None)
        elif not word.startswith(("--log_level=", "--log_colorize", "--no_log_colorize")):
            first = next(words, "")
            return word == "export" and (first in _EXPORTS or begins_2x_form(first))
    return False


class _Finder:
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(fullname, path) if fullname == _MAIN else None
        if spec and spec.origin:
            spec.loader = _Loader(fullname, spec.origin)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if is_ours(sys.argv[1:]):
            from .cli.main import cli

            vars(module)["cli"] = partial(cli, prog_name="pyprophet")
        else:
            super().exec_module(module)
            from .cli.export import command

            exports = module.cli.commands["export"]
            exports.context_settings["help_option_names"] = HELP
            for name in _EXPORTS:
                exports.add_command(command.commands[name])
