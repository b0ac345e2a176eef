"""The import rule of docs/architecture.md, and facts that stand in more than one file."""

import ast
import graphlib
import re

import pytest
from support.ros import ROOT

import dyncov_ros

ROWS = [
    {"arrays", "compiled", "errors", "files", "version", "wording"},
    {"scenario"},
    {"channel", "site"},
    {"readers"},
    {"planning"},
    {"protocol"},
    {"analysis"},
    {"robot", "station", "hop"},
    {"simulation", "hardware", "report"},
    {"web"},
    {"nodes"},
    {"cli", "api"},
    {"__init__", "__main__"},
]
ROW_OF = {part: row for row, parts in enumerate(ROWS) for part in parts}
ROS = re.compile(
    r"rclpy|launch|launch_ros|ament_.*|tf.*|.*_(msgs|srvs|interfaces)|dyncov_ros\.(action|msg|srv)"
)
SOURCES = sorted((ROOT / "dyncov_ros").rglob("*.py"))


def imported(source):
    """Every dotted name that is imported, in functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def violations(part, source):
    for module in imported(source):
        first, second, *_ = (*module.split("."), "")
        if ROS.fullmatch(first) or ROS.fullmatch(f"{first}.{second}"):
            if part != "nodes":
                yield module
        elif first == "dyncov_ros" and second != part:
            # Any other name is one of the package root's own.
            row = ROW_OF.get(second, len(ROWS))
            if row >= max(ROW_OF[part], 1):
                yield module


def import_circle(sources):
    """Modules that import each other in a ring, if there are any. `sources` is by module."""
    graph = {
        module: {n for name in imported(text) for n in (name, name.rpartition(".")[0])} & {*sources}
        for module, text in sources.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_no_modules_import_each_other():
    sources = {".".join(p.relative_to(ROOT).with_suffix("").parts): p.read_text() for p in SOURCES}
    assert import_circle(sources) is None
    assert import_circle({"a": "if TYPE_CHECKING:\n from b import B", "b": "def f():\n import a"})


def test_a_folder_imports_only_from_rows_above_and_only_nodes_import_ros():
    found = {
        str(path): list(
            violations(
                path.relative_to(ROOT / "dyncov_ros").parts[0].removesuffix(".py"), path.read_text()
            )
        )
        for path in SOURCES
    }
    assert len(found) > 100
    assert {path: modules for path, modules in found.items() if modules} == {}


@pytest.mark.parametrize(
    ("part", "source"),
    [
        ("planning", "from dyncov_ros.station.station import Station"),
        ("channel", "def f():\n from dyncov_ros import site"),
        ("cli", "import rclpy"),
        ("report", "from dyncov_ros import __version__"),
        ("robot", "from dyncov_ros.station.account import Account"),
        ("station", "from dyncov_ros import msg"),
        ("report", "from nav_msgs.msg import Path"),
    ],
)
def test_the_rule_can_be_broken(part, source):
    assert list(violations(part, source))


def test_the_ros_package_has_the_version_of_the_python_package():
    assert f"<version>{dyncov_ros.__version__}</version>" in (ROOT / "package.xml").read_text()


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                anchors = [
                    re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
                ]
                assert anchor in anchors, f"{page}: {target}#{anchor}"


def test_test_files_have_names_of_their_own():
    """launch_testing's plugin imports them by their base name."""
    names = [path.name for path in (ROOT / "test").rglob("test_*.py")]
    assert sorted(names) == sorted(set(names))
