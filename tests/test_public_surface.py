"""A program written against an earlier release must keep working.

tests/stored/public_surface.json lists what was released. To add to it, run this file as a module.
"""

import inspect
import json

import click
import pytest

import pyprophet_alignexport as api
from pyprophet_alignexport.cli.main import cli
from tests.places import ROOT

RELEASED = ROOT / "tests/stored/public_surface.json"


def parameters(function):
    """For each parameter: its place if it can be given by position, and its default."""
    found = {}
    for place, (name, p) in enumerate(inspect.signature(function).parameters.items()):
        by_place = place if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) else None
        found[name] = [by_place, "required" if p.default is p.empty else repr(p.default)]
    return found


def names():
    for name in api.__all__:
        item = getattr(api, name)
        is_error = inspect.isclass(item) and issubclass(item, Exception)
        yield name, {} if is_error else parameters(item)
        if inspect.isclass(item):
            public = [base.__name__ for base in item.__mro__ if base.__name__ in api.__all__ or is_error]
            yield f"{name} is", {base: [None, ""] for base in public}
            for member, value in inspect.getmembers(item):
                if not member.startswith("_") and not is_error:
                    is_ours = inspect.isfunction(value) and value.__module__.startswith(api.__name__)
                    yield f"{name}.{member}", parameters(value) if is_ours else {}


def commands(command=cli, path="alignexport"):
    flags = {}
    for option in command.params:
        default = option.to_info_dict()["default"]
        for flag in (*option.opts, *option.secondary_opts):
            flags[flag] = [None, "required" if option.required else repr(default)]
        flags |= {f"{option.opts[0]} {choice}": [None, ""] for choice in getattr(option.type, "choices", ())}
    yield path, flags
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def surface():
    return dict([*names(), *commands()])


def test_nothing_that_was_released_is_gone_or_changed():
    now = surface()
    for name, released in json.loads(RELEASED.read_text()).items():
        assert name in now
        assert {key: now[name].get(key) for key in released} == released, name
        assert not [key for key in now[name].keys() - released.keys() if now[name][key][1] == "required"], (
            name
        )


@pytest.mark.parametrize("name", api.__all__)
def test_every_public_parameter_is_documented(name):
    item = getattr(api, name)
    if inspect.isclass(item) and issubclass(item, Exception):
        assert item.__doc__
        return
    methods = inspect.getmembers(item, inspect.isfunction) if inspect.isclass(item) else []
    ours = [
        f for member, f in methods if not member.startswith("_") and f.__module__.startswith(api.__name__)
    ]
    for function in (item, *ours):
        text = " ".join(base.__doc__ or "" for base in getattr(function, "__mro__", [function]))
        assert not [p for p in parameters(function) if p != "self" and p not in text], function


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface().items())
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
