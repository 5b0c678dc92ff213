"""The rules of the layout that the import checker cannot express."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("doe", "sim", "metamodel", "optimize", "simdoe")


def foreign_uses(path, own):
    """Yield each (module, name) that a file takes from another of our packages."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in set(PACKAGES) - {own}:
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in set(PACKAGES) - {own}:
            yield node.value.id, node.attr


@pytest.mark.parametrize("package", PACKAGES)
def test_packages_use_only_each_others_public_names(package):
    uses = {use for path in (ROOT / package).rglob("*.py") for use in foreign_uses(path, package)}
    assert bool(uses) == (package != "doe")
    assert not [(module, name) for module, name in uses if "._" in module or name not in import_module(module).__all__]
    assert package == "simdoe" or import_module(package).plots.__all__
    assert (ROOT / package / "py.typed").is_file()
