"""Describe what programs can rely on in the crs that is imported, as plain data.

Things are found by their released import paths alone, so it does not matter where their source lies.
"""

import argparse
import dis
import inspect
import warnings
from importlib import import_module
from pkgutil import resolve_name
from unittest import mock

import msgspec
import yaml

_PROTOCOLS = ("__call__", "__contains__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__")
_REPEATABLE = (argparse._AppendAction, argparse._ExtendAction)


class _Default:
    def __repr__(self):
        return "..."


def arguments(function, skip=0):
    """As in "(a, b=..., *, c=...)"."""
    try:
        found = list(inspect.signature(function).parameters.values())[skip:]
    except ValueError:  # a class with the constructor of a built-in, such as an exception
        return "(*args)"
    bare = [p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else _Default()) for p in found]
    return str(inspect.Signature(bare))


def python_name(value):
    """A constant is "value", a function is its arguments, and a class is its members."""
    if inspect.isclass(value) and not getattr(value, "__origin__", None):
        return {"()": arguments(value)} | _members(value)
    return arguments(value) if inspect.isroutine(inspect.unwrap(value)) else "value"


def _members(kind):
    """A field, a property and an attribute that the constructor sets are all read alike."""
    found = {}
    for base in reversed(kind.__mro__):
        if base in (object, tuple, BaseException, Exception, msgspec.Struct):
            continue
        own = vars(base)
        steps = dis.get_instructions(own["__init__"]) if inspect.isfunction(own.get("__init__")) else ()
        stored = [step.argval for step in steps if step.opname == "STORE_ATTR"]
        found |= dict.fromkeys([*inspect.get_annotations(base), *stored], "value")
        for name in filter(_is_public, own):
            if isinstance(member := own[name], classmethod | staticmethod):
                found[name] = "static " + arguments(getattr(kind, name))
            else:
                found[name] = arguments(member, 1) if inspect.isfunction(inspect.unwrap(member)) else "value"
    return {name: each for name, each in found.items() if _is_public(name)}


def _is_public(name):
    return not name.startswith("_") or name in _PROTOCOLS


def python(names):
    """Of these names, by module, those that can be imported."""
    found = {}
    for path, wanted in names.items():
        try:
            module = import_module(path)
        except ModuleNotFoundError:
            continue
        found[path] = {name: python_name(getattr(module, name)) for name in wanted if hasattr(module, name)}
    return found


def errors(names):
    """For each exception among these names, those of them that catch it."""
    values = {f"{path}.{name}": getattr(import_module(path), name, None) for path in names for name in names[path]}
    kinds = {path: each for path, each in values.items() if inspect.isclass(each) and issubclass(each, Exception)}
    return {path: {base: True for base in kinds if issubclass(kind, kinds[base])} for path, kind in kinds.items()}


def commands(parser=None, name="crs"):
    parser = parser or import_module("crs_app.main").build_parser()
    own = {"positionals": {}, "flags": {}}
    found = {name: own}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, child in action.choices.items():
                found |= commands(child, f"{name} {word}")
        elif action.option_strings:
            own["flags"] |= dict.fromkeys(action.option_strings, _option(action, action.required))
        else:
            own["positionals"][action.dest] = _option(action, action.nargs not in ("?", "*"))
    return found


def _option(action, required):
    values = {None: "1"}.get(action.nargs, str(action.nargs))
    traits = {
        "required": required,
        "repeatable": isinstance(action, _REPEATABLE),
        "choices": action.choices and [str(each) for each in action.choices],
    }
    return {"values": values} | {name: value for name, value in traits.items() if value}


def settings():
    def dotted(values, section=""):
        for key, value in values.items():
            yield from dotted(value, f"{section}{key}.") if value and type(value) is dict else [(section + key, value)]

    return dict(dotted(msgspec.json.decode(msgspec.json.encode(import_module("crs_core.settings").Settings()))))


def prefect(names):
    """The flows and tasks among these names, as Prefect knows them."""
    library = import_module("prefect")
    values = {f"{path}.{name}": getattr(import_module(path), name, None) for path in names for name in names[path]}
    return {
        path: {"name": each.name, "kind": type(each).__name__, "parameters": arguments(each.fn)}
        for path, each in values.items()
        if isinstance(each, library.Flow | library.Task)
    }


def deployments(checkout):
    """Those of `crs serve` and those for a work pool, each with the parameters that it fills in."""
    module = import_module("flows.deployments")
    with mock.patch.object(module, "serve") as serve:
        module.serve_deployments("store", "inbox", module.schedule_of("*/5 * * * *"), None, 1)
    served = {f"{each.flow_name}/{each.name}": each.parameters for each in serve.call_args.args}
    listed = yaml.safe_load((checkout / "deploy/prefect.yaml").read_text())["deployments"]
    pooled = {f"{resolve_name(each['entrypoint']).name}/{each['name']}": each["parameters"] for each in listed}
    return {
        place: {name: dict.fromkeys(given, True) for name, given in found.items()}
        for place, found in (("crs serve", served), ("work pool", pooled))
    }


def web_app(store):
    """It does not call Prefect unless it is started."""
    return import_module("crs_app.web.app").create_app(str(store), "http://127.0.0.1:1/api")


def routes(app=None):
    with warnings.catch_warnings(action="ignore"):  # GET and HEAD share an operation's ID
        paths = (app or web_app("no-store")).openapi()["paths"]
    return {
        f"{method.upper()} {path}": {
            each["name"]: "required" if each["required"] else "optional" for each in operation.get("parameters", ())
        }
        for path, operations in paths.items()
        for method, operation in sorted(operations.items())
    }


def tables():
    plain, arrow = import_module("crs_core.tables").plain_schema, import_module("pyarrow")
    return {
        f"{spacecraft} {name}": {each.name: str(each.type) for each in plain(arrow.schema(fields))}
        for spacecraft, own in import_module("crs_core.formats").TABLES.items()
        for name, fields in own.items()
    }


def describe(checkout, names):
    """`names` gives the Python names to look for, by module."""
    found = python(names)
    return {
        "python": found,
        "errors": errors(found),
        "commands": commands(),
        "settings": settings(),
        "prefect": prefect(found),
        "deployments": deployments(checkout),
        "routes": routes(),
        "tables": tables(),
    }
