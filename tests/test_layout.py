"""Layers and rooms import only downward, and all of them are packed."""

import ast
import importlib.util
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from support import LAYERS, modules, public_names

ROOT = Path(__file__).parent.parent


def imports(layer):
    """Pairs of a module and what it imports from geneswitch, each as the parts of its name."""
    for path in (ROOT / layer).rglob("*.py"):
        here = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                package = ".".join(("geneswitch", *here[:-1]))
                there = importlib.util.resolve_name("." * node.level + (node.module or ""), package).split(".")[1:]
                yield from ((here, (*there, alias.name)) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_below_it(layer):
    pairs = list(imports(layer))
    assert pairs and [pair for pair in pairs if pair[1][0] not in LAYERS[: LAYERS.index(layer) + 1]] == []


@pytest.mark.parametrize("layer", ["symbolic", "numeric"])
def test_the_rooms_form_no_cycle(layer):
    needs = {}
    for here, there in imports(layer):
        if there[0] == layer and here[1] != there[1]:
            needs.setdefault(here[1], set()).add(there[1])
    assert len(list(TopologicalSorter(needs).static_order())) > 5


def test_every_room_is_in_the_wheel_and_says_what_it_is_for():
    rooms = [path.parent for layer in LAYERS for path in (ROOT / layer).rglob("__init__.py")]
    packed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    assert sorted(".".join(("geneswitch", *room.relative_to(ROOT).parts)) for room in rooms) == sorted(packed)
    assert all(ast.get_docstring(ast.parse((room / "__init__.py").read_text("utf-8"))) for room in rooms)


def test_no_module_hides_a_public_function():
    for layer in ("symbolic", "numeric"):
        names = {f"{layer}.{module.rpartition('.')[2]}" for module in modules(layer)}
        assert not names & set(public_names())
