"""A program written against a release keeps working. A failure here is mended in the product, not in the record."""

import argparse
import json
from importlib import import_module
from pathlib import Path

import pytest

from tests.release import interface
from tests.release.compatibility import SECTIONS, breaks

HERE = Path(__file__).resolve().parent
RELEASES = {path.parent.name: json.loads(path.read_text()) for path in sorted(HERE.glob("*/interface.json"))}
FIRST = RELEASES["166c5fe"]


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_that_was_released_is_broken(release):
    released = RELEASES[release]
    today = interface.describe(HERE.parents[1], released["python"])
    found = [line for section in SECTIONS for line in breaks(section, released[section], today[section])]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("section", SECTIONS)
def test_the_loss_of_any_entry_is_noticed(section):
    released = FIRST[section]
    assert released
    for name in released:
        rest = {key: value for key, value in released.items() if key != name}
        assert breaks(section, released, rest) == [f"{section}: {name} is gone"]


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda url, as_of=None: 0, None),
        (lambda url=None, as_of=None, more=1, *, other=2: 0, None),
        (lambda url: 0, "a keyword is gone"),
        (lambda path, as_of=None: 0, "a keyword is gone"),
        (lambda url, as_of=None, /: 0, "a keyword is gone"),
        (lambda as_of=None, url=None: 0, "positional arguments differ"),
        (lambda url, more=1, as_of=None: 0, "positional arguments differ"),
        (lambda url, *, as_of=None: 0, "positional arguments differ"),
        (lambda url, as_of: 0, "requires more"),
        (lambda url, as_of=None, *, more: 0, "requires more"),
        (3, "is 'value'"),
    ],
)
def test_a_changed_function_is_judged(monkeypatch, function, fault):
    monkeypatch.setattr(import_module("crs_core"), "open_store", function)
    released = {"crs_core": FIRST["python"]["crs_core"]}
    assert_judged(breaks("python", released, interface.python(released)), fault)


@pytest.mark.parametrize(
    ("name", "member", "fault"),
    [
        ("more", lambda self: 0, None),
        ("tapes", lambda self, state=None: 0, None),
        ("tapes", lambda self, state: 0, "Store: tapes: it requires more"),
        ("tapes", property(lambda self: 0), "Store: tapes was '()'"),
        ("__init__", lambda self, url, as_of=None: None, "Store: snapshot is gone"),
    ],
)
def test_a_changed_class_is_judged(monkeypatch, name, member, fault):
    path = "crs_core.store.reader"
    monkeypatch.setattr(import_module(path).Store, name, member, raising=False)
    released = {path: FIRST["python"][path]}
    assert_judged(breaks("python", released, interface.python(released)), fault)


def command(*positionals, **flags):
    parser = argparse.ArgumentParser()
    for name in positionals:
        parser.add_argument(name.rstrip("?"), nargs="?" if name.endswith("?") else None)
    for name, options in flags.items():
        parser.add_argument(f"--{name}", **options)
    return interface.commands(parser)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (command("a", x={"choices": "pq"}), command("a?", "b?", x={"choices": "pqr"}, y={}), None),
        (command("a", "b"), command("b", "a"), "order"),
        (command("a"), command("a", "b"), "b is new and required"),
        (command(x={}), command(y={}), "--x is gone"),
        (command(), command(x={"required": True}), "--x is new and required"),
        (command(x={}), command(x={"required": True}), "now required"),
        (command(x={"action": "store_true"}), command(x={}), "took 0 values"),
        (command(x={"action": "append"}), command(x={}), "repeated"),
        (command(x={"choices": "pq"}), command(x={"choices": "p"}), "takes only"),
    ],
)
def test_a_changed_command_is_judged(old, new, fault):
    assert_judged(breaks("commands", old, new), fault)


FLOW = {"name": "a", "kind": "Flow", "parameters": "(x)"}


@pytest.mark.parametrize(
    ("section", "old", "new", "fault"),
    [
        ("tables", {"a": "int8", "b": "bool"}, {"a": "int8", "new": "bool", "b": "bool"}, None),
        ("tables", {"a": "int8", "b": "bool"}, {"a": "int8"}, "b is gone"),
        ("tables", {"a": "int8", "b": "bool"}, {"b": "bool", "a": "int8"}, "another order"),
        ("tables", {"a": "int16"}, {"a": "int8"}, "was 'int16'"),
        ("routes", {"q": "required"}, {"q": "optional", "new": "optional"}, None),
        ("routes", {"q": "optional"}, {}, "q is gone"),
        ("routes", {}, {"q": "required"}, "now required"),
        ("settings", 900, 96, "was 900"),
        ("prefect", FLOW, FLOW | {"parameters": "(x, y=...)"}, None),
        ("prefect", FLOW, FLOW | {"parameters": "(x, y)"}, "requires more"),
        ("prefect", FLOW, FLOW | {"name": "b"}, "was ('Flow', 'a')"),
        ("deployments", {"a/b": {"store": True}}, {"a/c": {"store": True}}, "a/b is gone"),
        ("errors", {"Base": True}, {}, "Base is gone"),
    ],
)
def test_other_changes_are_judged(section, old, new, fault):
    assert_judged(breaks(section, {"it": old}, {"it": new, "added": new}), fault)


def assert_judged(found, fault):
    assert any(fault in line for line in found) if fault else found == []
