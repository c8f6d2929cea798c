"""The layers, and the packaging of the three folders."""

import ast
import sys
import tomllib

import pytest
from running import ROOT

LAYERS = ("algorithms", "hal", "agent")


def imports_of(path):
    package = ["trueway", *path.relative_to(ROOT).parent.parts]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            module = [*base, *filter(None, [node.module])]
            yield from (".".join([*module, alias.name]) for alias in node.names)


def offences(folder, forbidden):
    files = sorted((ROOT / folder).rglob("*.py"))
    assert files
    return [
        (path.name, name) for path in files for name in imports_of(path) if forbidden(path, name)
    ]


@pytest.mark.parametrize("layer", LAYERS[:2])
def test_imports_run_one_way(layer):
    above = tuple(f"trueway.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    assert offences(layer, lambda _, name: name.startswith(above)) == []


def test_algorithms_touch_nothing_but_arrays():
    worldly = {"asyncio", "logging", "time", "datetime", "os", "io", "pathlib", "socket", "random"}
    allowed = (sys.stdlib_module_names - worldly) | {"numpy", "scipy", "trueway"}
    assert offences("algorithms", lambda _, name: name.split(".")[0] not in allowed) == []


def test_real_drivers_never_import_the_simulator():
    def forbidden(path, name):
        return "simulated" not in path.parts and name.startswith("trueway.hal.simulated")

    assert offences("hal", forbidden) == []


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(["trueway", *path.parent.relative_to(ROOT).parts])
        for layer in LAYERS
        for path in (ROOT / layer).rglob("__init__.py")
    }
    assert found <= set(listed)
