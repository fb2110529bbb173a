"""The public surface as plain data, to compare with what has been released."""

import dis
import inspect
import json
from dataclasses import fields, is_dataclass
from pathlib import Path

import pandas as pd
import typer

import acimg
import acimg_napari
from acimg_cli.app import app

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text("utf-8"))


def arguments(function):
    """Each with its default. Those before a ``*`` may be given by position, so their order counts."""
    signature = inspect.signature(function)
    plain = [own.replace(annotation=own.empty) for own in signature.parameters.values()]
    return {
        "positional": [str(own) for own in plain if own.kind <= own.VAR_POSITIONAL],
        "named": [str(own) for own in plain if own.kind > own.VAR_POSITIONAL],
    }


def attributes(kind):
    stored = dis.get_instructions(kind.__init__) if inspect.isfunction(kind.__init__) else ()
    names = {*vars(kind), *(own.argval for own in stored if own.opname == "STORE_ATTR")}
    names |= {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    return sorted(name for name in names if not name.startswith("_"))


def library():
    """The arguments of all functions and methods, and the attributes of all classes."""
    functions, classes = {}, {}
    for module in (acimg, acimg.plot, acimg.population, acimg.behaviour, acimg_napari):
        for name in module.__all__:
            own, full = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(own):
                classes[full] = attributes(own)
                methods = inspect.getmembers(own, inspect.isfunction)
                functions |= {f"{full}.{n}": arguments(f) for n, f in methods if not n.startswith("_")}
            elif callable(own):
                functions[full] = arguments(own)
    return functions, classes


def flags(group=None, prefix=""):
    """Of each command. Those that stand for settings are keywords of its function too."""
    group, found = group or typer.main.get_command(app), {}
    for name in group.commands:
        command = group.resolve_command(typer.Context(group), [name])[1]
        if hasattr(command, "commands"):
            found |= flags(command, f"{name} ")
        else:
            found[prefix + name] = [word for own in command.params for word in own.opts + own.secondary_opts]
    return found


def lost_columns(tables):
    """Of the released ones of each named table, those that it lacks."""
    found = {name: pd.read_csv(own) if isinstance(own, str) else own for name, own in tables.items()}
    lost = {name: set(RELEASED["tables"][name]) - set(own.columns) for name, own in found.items()}
    return {name: own for name, own in lost.items() if own}
