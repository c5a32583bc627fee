"""What would break a program written against one description of the interface, if it met another."""

import ast

_WIDER_COUNTS = {"1": "?+*", "?": "*", "+": "*"}


def breaks(section, old, new):
    """A line for each. Additions are no break."""
    return list(_RULES[section](old, new, section))


def _each(rule):
    """Every old entry must remain, and pass the rule."""

    def check(old, new, place):
        for name, was in old.items():
            if name in new:
                yield from rule(was, new[name], f"{place}: {name}")
            else:
                yield f"{place}: {name} is gone"

    return check


def _equal(old, new, place):
    if old != new:
        yield f"{place} was {old!r} and is {new!r}"


def _parameters(text):
    """The positional names, those that a keyword can give, those that must be given, and *args and **kwargs."""
    found = ast.parse(f"def f{text}: pass").body[0].args
    placed = [each.arg for each in found.posonlyargs + found.args]
    required = placed[: len(placed) - len(found.defaults)]
    required += [each.arg for each, default in zip(found.kwonlyargs, found.kw_defaults, strict=True) if not default]
    return placed, {each.arg for each in found.args + found.kwonlyargs}, set(required), (found.vararg, found.kwarg)


def _call(old, new, place):
    (placed, named, required, rest), (now_placed, now_named, now_required, now_rest) = map(_parameters, (old, new))
    faults = {
        "its positional arguments differ": now_placed[: len(placed)] != placed or (rest[0] and now_placed != placed),
        "a keyword is gone": named - now_named,
        "it requires more": now_required - required,
        "it takes fewer": any(was and not now for was, now in zip(rest, now_rest, strict=True)),
    }
    yield from (f"{place}: {fault}: was {old} and is {new}" for fault, found in faults.items() if found)


def _python(old, new, place):
    if isinstance(old, dict):
        yield from _each(_member)(old, new, place) if isinstance(new, dict) else [f"{place} is no longer a class"]
    elif old != "value":
        yield from _member(old, new["()"] if isinstance(new, dict) else new, place)


def _member(old, new, place):
    if "value" in (old, new) or (old.startswith("static") and not new.startswith("static")):
        yield from _equal(old, new, place)
    else:
        yield from _call(old.removeprefix("static "), new.removeprefix("static "), place)


def _option(old, new, place):
    if new["values"] not in (old["values"], *_WIDER_COUNTS.get(old["values"], "")):
        yield f"{place} took {old['values']} values and takes {new['values']}"
    if new.get("required") and not old.get("required"):
        yield f"{place} is now required"
    if old.get("repeatable") and not new.get("repeatable"):
        yield f"{place} can no longer be repeated"
    if "choices" in new and not ("choices" in old and set(old["choices"]) <= set(new["choices"])):
        yield f"{place} now takes only {new['choices']}"


def _command(old, new, place):
    for kind in ("positionals", "flags"):
        yield from _each(_option)(old[kind], new[kind], place)
        added = (name for name, each in new[kind].items() if name not in old[kind] and each.get("required"))
        yield from (f"{place}: {name} is new and required" for name in added)
    yield from _equal(list(old["positionals"]), list(new["positionals"])[: len(old["positionals"])], f"{place}: order")


def _flow(old, new, place):
    yield from _equal((old["kind"], old["name"]), (new["kind"], new["name"]), place)
    yield from _call(old["parameters"], new["parameters"], place)


def _route(old, new, place):
    yield from _each(lambda *_: ())(old, new, place)
    yield from (f"{place}: {name} is now required" for name in new if new[name] == "required" != old.get(name))


def _table(old, new, place):
    yield from _each(_equal)(old, new, place)
    if [name for name in new if name in old] != [name for name in old if name in new]:
        yield f"{place}: its columns are in another order"


_RULES = {
    "python": _each(_each(_python)),
    "errors": _each(_each(_equal)),
    "commands": _each(_command),
    "settings": _each(_equal),
    "prefect": _each(_flow),
    "deployments": _each(_each(_each(_equal))),
    "routes": _each(_route),
    "tables": _each(_table),
}
SECTIONS = list(_RULES)
