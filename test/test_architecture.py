"""The import rule of docs/architecture.md, and facts that stand in more than one file."""

import ast
import re

import pytest
from support.ros import ROOT

import dyncov_ros

ROWS = [
    {"__init__", "arrays", "compiled", "errors", "files"},
    {"scenario"},
    {"channel", "site"},
    {"planning"},
    {"mission", "analysis"},
    {"simulation", "hardware", "report"},
    {"nodes"},
    {"cli", "api"},
    {"__main__"},
]
ROW_OF = {part: row for row, parts in enumerate(ROWS) for part in parts}
ROS = re.compile(
    r"rclpy|launch|launch_ros|ament_.*|tf.*|.*_(msgs|srvs|interfaces)|dyncov_ros\.(msg|srv)"
)
SOURCES = sorted((ROOT / "dyncov_ros").rglob("*.py"))


def violations(part, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for module in modules:
            first, second, *_ = (*module.split("."), "")
            if ROS.fullmatch(first) or ROS.fullmatch(f"{first}.{second}"):
                if part != "nodes":
                    yield module
            elif first == "dyncov_ros" and ROW_OF.get(second, 0) >= max(ROW_OF[part], 1):
                yield from [module] * (second != part and part != "__init__")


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
        ("planning", "from dyncov_ros.mission.station import Station"),
        ("channel", "def f():\n from dyncov_ros import site"),
        ("cli", "import rclpy"),
        ("mission", "from dyncov_ros import msg"),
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
