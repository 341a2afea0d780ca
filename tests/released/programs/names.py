"""The public names, and how each may be used."""

import dataclasses
import importlib
import inspect

_PROTOCOLS = ("__len__", "__iter__", "__contains__", "__getitem__", "__delitem__", "__hash__")


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # built in
        return None
    return [
        {
            "name": each.name,
            "kind": each.kind.name,
            "default": None if each.default is each.empty else repr(each.default),
        }
        for each in parameters
    ]


def _members(kind):
    """A field with no default is an attribute of instances alone."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = [name for name in (*dir(kind), *fields) if not name.startswith("_")]
    return names + [name for name in _PROTOCOLS if getattr(kind, name, None)]


def _bases(kind, public):
    """Those that a program can name in `except` or `isinstance`."""
    return {base.__name__ for base in kind.__mro__ if base in public or not base.__module__.startswith("monitor")}


def describe():
    """By dotted name: the parameters of what can be called, and the bases of a class."""
    found = {}
    for module in map(importlib.import_module, ("monitor", "monitor.spark")):
        public = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
        for name, thing in public.items():
            found[name] = {"parameters": _parameters(thing) if callable(thing) else None, "bases": set()}
            if inspect.isclass(thing):
                found[name]["bases"] = _bases(thing, public.values())
                for member in _members(thing):
                    value = getattr(thing, member, None)
                    is_method = callable(value) and member not in _PROTOCOLS
                    found[f"{name}.{member}"] = {
                        "parameters": _parameters(value) if is_method else None,
                        "bases": set(),
                    }
    return found
