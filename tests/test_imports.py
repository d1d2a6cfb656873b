"""Imports run one way, as docs/architecture.md draws them."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "fsqp_cli"

#: What each part may import, besides itself.
ALLOWED = {
    "version": set(),
    "core": set(),
    "graph": {"core"},
    "readers": {"core", "graph", "dynamics", "version"},
    "engine": {"core"},
    "dynamics": {"core", "graph", "engine"},
    "solving": {"core", "engine", "dynamics"},
    "answers": {"core", "engine", "dynamics"},
    "report": {"core", "version"},
    "simulations": {"core", "report"},
    "runs": {"simulations", "core", "solving", "report", "readers", "version"},
    "bridges": {"answers", "simulations", "core", "solving", "report", "readers"},
    "commands": {
        "answers",
        "simulations",
        "core",
        "solving",
        "report",
        "readers",
        "runs",
        "bridges",
        "version",
    },
    "openmdao": {"bridges", "core"},
    "__init__": {"core", "bridges", "version"},
    "__main__": {"commands"},
}


def imports(path):
    """All of them, with those made late or only for types."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def importers(library):
    files = PACKAGE.rglob("*.py")
    return {part_of(f) for f in files if any(n.split(".")[0] == library for n in imports(f))}


def test_each_part_imports_only_what_it_may():
    strays = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in PACKAGE.rglob("*.py")
        for name in imports(path)
        if name.startswith("fsqp_cli.")
        and name.split(".")[1] not in {part_of(path), *ALLOWED[part_of(path)]}
    ]
    assert not strays


def import_graph():
    def module(path):
        return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)

    files = {module(path).removesuffix(".__init__"): path for path in PACKAGE.rglob("*.py")}
    return {
        name: {n if n in files else n.rpartition(".")[0] for n in imports(path)} - {name}
        for name, path in files.items()
    }


def test_no_modules_import_each_other():
    graph = import_graph()
    assert set(TopologicalSorter(graph).static_order()) >= set(graph)
    assert set(TopologicalSorter(ALLOWED).static_order()) == set(ALLOWED)


def test_the_published_method_stands_alone():
    graph, needed = import_graph(), ["fsqp_cli.engine.methods.fsqp.classic"]
    for name in needed:
        needed += graph.get(name, set()) - set(needed)
    assert "fsqp_cli.engine.methods.fsqp.loop" in needed
    words = {word for name in needed for word in name.split(".")}
    assert not words & {"driver", "sqp", "interior", "recovery", "diagnosis"}


@pytest.mark.parametrize(
    ("library", "parts"),
    [
        ("sympy", {"graph", "readers"}),
        ("yaml", {"readers"}),
        ("daqp", {"engine"}),
        ("click", {"commands"}),
    ],
)
def test_a_library_stays_in_its_part(library, parts):
    assert importers(library) == parts
