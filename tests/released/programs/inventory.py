"""A release's flags and settings, read from its private parts. It never runs on today's code.

Those parts are found by name or by type, in whichever module a release keeps them.
"""

import importlib
import pkgutil
import typing

import typer

import monitor

_URL = "http://127.0.0.1:9"  # never called
# A setting is tried with its default and its listed choices, or else with the first of these that suits it.
_SAMPLES = [300, 3, -1.0, 0.99, "5s", "UTC", "utf-8", ";", _URL, "127.0.0.1:9", True, [{"level": 0.99}]]
_RECEIVER = {"name": "desk", "type": "webhook"}
_KAFKA_COMPANIES = [
    {},
    {"tls": True, "sasl": "PLAIN", "username": "a", "schema_registry": _URL},
    {"tls": True, "sasl": "OAUTHBEARER", "username": "a", "token_url": _URL},
    {"sasl": "OAUTHBEARER", "token_file": "token"},
    {"bid_field": "bid", "ask_field": "ask"},
]
# Each table's model, and other settings beside which its own are possible.
_TABLES = {
    "monitor": ("Settings", [{}]),
    "reading": ("ReadOptions", [{}]),
    "rules": ("Rule", [{"level": 0.99}, {}]),
    "kafka": ("KafkaSettings", _KAFKA_COMPANIES),
    "service": ("ServiceSettings", [{}]),
    "receivers": ("ReceiverSettings", [_RECEIVER | {"url": _URL}, _RECEIVER | {"url_env": "DESK_URL"}]),
}


def _globals():
    modules = (importlib.import_module(each.name) for each in pkgutil.walk_packages(monitor.__path__, "monitor."))
    return [pair for module in modules for pair in vars(module).items()]


def _flags(command):
    """Whether each takes a value."""
    options = (each for each in command.params if each.param_type_name == "option")
    return {flag: not each.is_flag for each in options for flag in (*each.opts, *each.secondary_opts)}


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in _choices(inner)]


def _accepted(model, companies, name, values):
    """For each value that the release takes, a table that holds it."""
    for value in values:
        for table in (company | {name: value} for company in companies):
            try:
                model.model_validate(table)
            except (ValueError, TypeError):
                continue
            yield table
            break


def _examples(model, companies, name, more):
    field = model.model_fields[name]
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    listed = [list(default) if isinstance(default, tuple) else default, *_choices(field.annotation), *more]
    tables = list(_accepted(model, companies, name, (each for each in listed if each is not None)))
    tables = tables or list(_accepted(model, companies, name, _SAMPLES))[:1]
    assert tables, f"no sample suits {model.__name__}.{name}; add one"
    return tables


def _flags_by_command(command, words=()):
    found = {" ".join(words): _flags(command)}
    for name, inner in getattr(command, "commands", {}).items():
        found |= _flags_by_command(inner, (*words, name))
    return found


def flags():
    """By command; the program's own are under the empty name."""
    app = next(value for name, value in _globals() if name == "app" and isinstance(value, typer.Typer))
    return _flags_by_command(typer.main.get_command(app))


def settings():
    """By table and setting, whole tables that the release accepts."""
    pairs = _globals()
    found = {}
    measures = next(value for name, value in pairs if name == "MEASURES" and isinstance(value, dict))
    sizes = ["auto", *next(value for name, value in pairs if name == "RULES" and "stable" in value)]
    more = {"measures": [[name] for name in measures], "k": sizes, "pot_k": sizes, "rho": ["fixed", "adaptive"]}
    for table, (title, companies) in _TABLES.items():
        model = next(value for name, value in pairs if name == title and hasattr(value, "model_fields"))
        found[table] = {name: _examples(model, companies, name, more.get(name, ())) for name in model.model_fields}
    return found


def everything():
    return {"flags": flags(), "settings": settings()}
