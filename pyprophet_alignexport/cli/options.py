"""Options that commands share. Names, defaults and choices come from the configuration's fields."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from click.core import ParameterSource

from ..calibration.settings import CalibrationSettings, Spacing
from ..core.errors import OptionError
from ..core.options import ExportConfig, QuantConfig

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_FIELDS = {field.name: field for field in fields(ExportConfig)}
_GIVE_WAY = {
    "align": "--align goes with neither --alignment nor --no-use_alignment",
    "ions": "--ions fragment does not go with --method topn",
    "group_specific": "--group_specific needs --protein_groups parsimony",
    "merge_fractions": "--merge_fractions needs --design",
}


def setting(name: str, help: str, *, flag: str | None = None, **extra: Any) -> Decorator:
    """Return the option for the field `name` of `ExportConfig`."""
    field = _FIELDS[name]
    flag = flag or name
    extra = {"default": field.default, "show_default": field.default is not None, "help": help} | extra
    if field.type is bool:
        return click.option(f"--{flag}/--no-{flag}", name, **extra)
    if field.type is float:
        extra["type"] = float
    if get_origin(field.type) is Literal:
        extra.setdefault("type", click.Choice(get_args(field.type)))
    return click.option(f"--{flag}", name, **extra)


def export_config(settings: dict[str, Any]) -> ExportConfig:
    """Return the `settings` that are fields of `ExportConfig`. A threshold that was not typed stays unset."""
    source = click.get_current_context().get_parameter_source
    chosen = {name: value for name, value in settings.items() if name in _FIELDS}
    untyped = [
        name for name in chosen if _FIELDS[name].type is float and source(name) is ParameterSource.DEFAULT
    ]
    return ExportConfig(**{name: value for name, value in chosen.items() if name not in untyped})


def quant_config(settings: dict[str, Any]) -> QuantConfig:
    """Return the `settings` that were typed. Only a default may give way to another option."""
    source = click.get_current_context().get_parameter_source
    typed = {
        name: value
        for name, value in settings.items()
        if name in _FIELDS and source(name) is not ParameterSource.DEFAULT
    }
    config = QuantConfig(**typed)
    for name, needs in _GIVE_WAY.items():
        if typed.get(name, getattr(config, name)) != getattr(config, name):
            raise OptionError(needs)
    return config


def with_quant_defaults(command: click.Command) -> click.Command:
    """Show the defaults of `QuantConfig` in the command's help."""
    for option in command.params:
        if option.name in _FIELDS:
            option.default = getattr(QuantConfig, option.name)
    return command


def together(*decorators: Decorator) -> Decorator:
    """Combine options, which `--help` then lists in this order."""

    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


input_option = click.option(
    "--in",
    "infile",
    required=True,
    multiple=True,
    type=click.Path(path_type=Path, readable=False),
    help="Results: an OSW or Parquet file, a split Parquet folder, or OpenMS's .oswpq. Several files, as in "
    "--in *.osw, or a folder of OSW files are read as one experiment.",
)
resource_options = together(
    setting("threads", "Threads to use.  [default: the CPUs that this job was given]", type=int),
    setting(
        "memory_limit",
        "Memory for the data, such as 4GB; beyond it they spill to disk.  [default: 60% of the job's]",
        metavar="SIZE",
    ),
    setting("temp_dir", "Where to spill.  [default: the system's temporary folder]", metavar="FOLDER"),
)
calibration_options = together(
    click.option(
        "--calibration_kernels",
        type=int,
        metavar="N",
        help="Local polynomials in each calibration curve; more can follow sharper bends.  "
        "[default: 6 for retention time, otherwise 2]",
    ),
    click.option(
        "--calibration_degree",
        default=CalibrationSettings.calibration_degree,
        show_default=True,
        metavar="[1|2]",
        help="Their degree: 1 for lines, 2 for parabolas.",
    ),
    click.option(
        "--calibration_spacing",
        type=click.Choice(get_args(Spacing)),
        default=CalibrationSettings.calibration_spacing,
        show_default=True,
        help="Give the kernels equal counts of points (density) or equal widths (uniform).",
    ),
)
