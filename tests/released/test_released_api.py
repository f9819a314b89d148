"""Every Python name, parameter and flag that a release's manual showed is still there."""

import argparse
import ast
import importlib
import inspect
import re
from importlib.util import find_spec
from itertools import filterfalse
from typing import NamedTuple

import pytest
from tests.released.records import ROOT

import faiss_bebr
from faiss_bebr.cli import program

MODULES = ("faiss_bebr.distributed", "faiss_bebr.training", "faiss_bebr")
# The records have these too: types that a caller only receives, and fields that no page named.
NEVER_SHOWN = re.compile(
    r"\.distributed\.Result\b"
    r"|\.(Added|FileDescription|LeafStatus|Progress|ShardUnavailable|Status|TrainingReport)\("
    r"|\.(best_step|held_out|seconds_left)$"
)


def recorded(name):
    paths = sorted(ROOT.glob(f"v[0-9]*/{name}"))
    lines = [line for path in paths for line in path.read_text().splitlines()]
    assert lines
    return list(dict.fromkeys(lines))


def resolve(name):
    module = next(each for each in MODULES if name.startswith(each + "."))
    if module == "faiss_bebr.distributed" and find_spec("ray") is None:
        pytest.skip("Ray is not installed: pip install 'faiss-bebr[ray]'")
    value = importlib.import_module(module)
    first, *rest = name.removeprefix(module + ".").split(".")
    assert first in value.__all__
    for part in (first, *rest):
        value = getattr(value, part)
    return value


def assert_takes(function, parameters):
    """Every call that `parameters`, such as "a, b=..., *, c=...", allowed means what it did."""
    old = ast.parse(f"def f({parameters}): pass").body[0].args
    positional = [each.arg for each in old.args]
    keywords = [each.arg for each in old.kwonlyargs]
    required = positional[: len(positional) - len(old.defaults)]
    required += [
        name for name, default in zip(keywords, old.kw_defaults, strict=True) if not default
    ]

    signature = inspect.signature(function)
    bound = signature.bind_partial(*positional).arguments
    assert list(bound.items()) == [(name, name) for name in positional]
    signature.bind(**dict.fromkeys(positional + keywords))
    signature.bind(**dict.fromkeys(required))
    # A **kwargs would take any name, and need not do anything with it.
    assert set(keywords) <= set(signature.parameters)
    if old.kwarg:
        assert any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())


@pytest.mark.parametrize("line", [*filterfalse(NEVER_SHOWN.search, recorded("python_api.txt"))])
def test_python_name(line):
    """A line is a name, with its (parameters), a [key] that it may have, or = if it can be set."""
    if line.endswith(")"):
        name, parameters = line[:-1].split("(")
        assert_takes(resolve(name), parameters)
    elif line.endswith("]"):
        name, key = line[:-1].split("[")
        assert key in resolve(name).__annotations__
    elif line.endswith("="):
        assert resolve(line[:-1]).fset is not None
    else:
        resolve(line)


def test_what_has_no_signature_to_inspect(tmp_path):
    faiss_bebr.set_simd_level(name=faiss_bebr.simd_level())
    assert faiss_bebr.simd_level() in faiss_bebr.simd_levels()
    binarizer = faiss_bebr.Binarizer.load(path=ROOT / "v1" / "linear.binarizer")
    binarizer.save(path=tmp_path / "again")
    assert binarizer.report is None


class Argument(NamedTuple):
    values: str
    """How many it takes, as argparse's nargs."""
    required: bool
    choices: frozenset[str]
    """Empty if it takes any."""


def arguments_of(parser, command="bebr"):
    """By command and flag. A positional argument goes by its place, since its name is not typed."""
    found, place = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= arguments_of(subparser, name)
            continue
        place += not action.option_strings
        values = "1" if action.nargs is None else str(action.nargs)
        choices = frozenset(map(str, action.choices or ()))
        for name in action.option_strings or [str(place)]:
            found[command, name] = Argument(values, action.required, choices)
    return found


def recorded_arguments():
    for command, name, values, need, *choices in map(str.split, recorded("command_line.txt")):
        yield (command, name), Argument(values, need == "required", frozenset(choices))


def test_commands_take_what_they_took():
    wider = {"0": "?*", "1": "?+*", "?": "*", "+": "*", "*": ""}
    now = arguments_of(program.make_parser())
    for key, old in recorded_arguments():
        assert key in now
        assert now[key].values in old.values + wider[old.values], key
        assert not now[key].choices or (old.choices and old.choices <= now[key].choices), key


def test_commands_require_nothing_more():
    commands = {command for (command, _), _ in recorded_arguments()}
    required = {key for key, old in recorded_arguments() if old.required}
    for key, argument in arguments_of(program.make_parser()).items():
        assert not argument.required or key in required or key[0] not in commands, key
