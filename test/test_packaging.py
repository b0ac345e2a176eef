"""The files that say what to install agree with each other and with the source."""

import ast
import re
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
# pip's name and the key in ros/rosdistro, by module. Look a key up there before you add it.
LIBRARIES = {
    "apprise": ("apprise", None),
    "cryptography": ("cryptography", "python3-cryptography"),
    "dateutil": ("python-dateutil", "python3-dateutil"),
    "defusedxml": ("defusedxml", "python3-defusedxml"),
    "highspy": ("highspy", None),
    "jinja2": ("jinja2", "python3-jinja2"),
    "matplotlib": ("matplotlib", "python3-matplotlib"),
    "noise": ("noiseprotocol", None),
    "numba": ("numba", None),
    "numpy": ("numpy", "python3-numpy"),
    "openpyxl": ("openpyxl", "python3-openpyxl"),
    "orjson": ("orjson", None),
    "PIL": ("pillow", "python3-pil"),
    "pulp": ("pulp", None),
    "rosbags": ("rosbags", None),
    "scipy": ("scipy", "python3-scipy"),
    "threadpoolctl": ("threadpoolctl", None),
    "tornado": ("tornado", "python3-tornado"),
    "yaml": ("pyyaml", "python3-yaml"),
}
# Modules that come with another: with std_msgs, tf2_ros_py, ros_gz and tf_transformations.
IMPLIED = {"builtin_interfaces", "tf2_ros", "ros_gz_interfaces", "transforms3d"}
# The Python and NumPy of each distribution.
UBUNTU = {
    "humble": ("3.10", "1.21.5"),
    "jazzy": ("3.12", "1.26.4"),
    "lyrical": ("3.14", "2.3"),
}
# What Python 3.11 and 3.12 added to the standard library, as far as it might tempt us.
NEWER_THAN_HUMBLE = {
    *("tomllib", "StrEnum", "Self", "LiteralString", "Never", "assert_never", "NotRequired"),
    *("Required", "Unpack", "override", "ExceptionGroup", "add_note", "TaskGroup", "UTC"),
    *("file_digest", "batched", "sumprod", "getLevelNamesMapping", "process_group"),
}


@pytest.fixture(scope="module")
def syntax():
    """Each node of the source, parsed by the grammar of Python 3.10, with its file."""
    files = [*ROOT.glob("dyncov_ros/**/*.py"), *ROOT.glob("launch/*.py")]
    trees = {file: ast.parse(file.read_text(), file, feature_version=(3, 10)) for file in files}
    return [(file.name, node) for file, tree in trees.items() for node in ast.walk(tree)]


def rosdep_keys():
    tags = ElementTree.parse(ROOT / "package.xml").getroot()
    return {tag.text for tag in tags if tag.tag in ("depend", "exec_depend")}


def pip_step(python):
    lines = (ROOT / "requirements-ros.txt").read_text().splitlines()
    wanted = [Requirement(line) for line in lines if line and not line.startswith("#")]
    return [r for r in wanted if not r.marker or r.marker.evaluate({"python_version": python})]


def test_every_import_is_installed_by_each_route(syntax):
    modules = {a.name for _, n in syntax if isinstance(n, ast.Import) for a in n.names}
    modules |= {n.module for _, n in syntax if isinstance(n, ast.ImportFrom)}
    outside = {name.split(".")[0] for name in modules} - {*sys.stdlib_module_names, "dyncov_ros"}
    keys, by_pip = rosdep_keys(), {requirement.name for requirement in pip_step("3.14")}
    assert outside - IMPLIED - keys <= LIBRARIES.keys()
    project = (ROOT / "pyproject.toml").read_text()
    for name, key in LIBRARIES.values():
        assert f'"{name}>=' in project
        assert key in keys if key else name in by_pip
    known = {key for _, key in LIBRARIES.values()} | {"python3-pip"}
    assert {key for key in keys if key.startswith("python3-")} == known - {None}


@pytest.mark.parametrize("distribution", UBUNTU)
def test_the_pip_step_keeps_ubuntus_numpy(distribution):
    python, numpy = UBUNTU[distribution]
    bounds = [r.specifier for r in pip_step(python) if r.name == "numpy"]
    assert all(numpy in bound for bound in bounds)
    assert numpy.startswith("2") or any("2.0" not in bound for bound in bounds)


def test_the_pip_step_replaces_the_coverage_that_numba_cannot_bear():
    assert any(r.name == "coverage" and "7.4.4" not in r.specifier for r in pip_step("3.12"))


def test_the_source_needs_nothing_newer_than_python_3_10(syntax):
    used = {
        (file, getattr(node, field))
        for file, node in syntax
        for kind, field in ((ast.alias, "name"), (ast.Attribute, "attr"), (ast.keyword, "arg"))
        if isinstance(node, kind)
    }
    assert {use for use in used if use[1] in NEWER_THAN_HUMBLE} == set()
    calls = [(file, node) for file, node in syntax if isinstance(node, ast.Call)]
    for file, call in calls:
        name, given = getattr(call.func, "attr", ""), len(call.args) + len(call.keywords)
        assert not (name == "catch_warnings" and {k.arg for k in call.keywords} - {"record"}), file
        assert not (name in ("from_bytes", "to_bytes") and given == 1), f"{file}: no byte order"
    for file, node in syntax:
        if spec := getattr(node, "format_spec", None):
            assert not re.match(r"f'[-+ ]?z", ast.unparse(spec)), f"{file}: the format option z"
    # The parser lets this form of 3.11 through: x[*y].
    indices = [(file, node) for file, node in syntax if isinstance(node, ast.Subscript)]
    starred = [
        (file, node.lineno)
        for file, node in indices
        if any(isinstance(item, ast.Starred) for item in getattr(node.slice, "elts", ()))
        and node.slice.col_offset == node.slice.elts[0].col_offset
    ]
    assert starred == []


def test_no_two_test_files_share_a_name():
    """launch_testing's plugin imports them by that alone, and then collects nothing."""
    names = Counter(file.name for file in ROOT.glob("test/**/test_*.py"))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_node_has_its_program():
    nodes = {
        file.stem
        for file in ROOT.glob("dyncov_ros/nodes/*.py")
        if re.search(rf"^class {file.stem.title().replace('_', '')}Node\b", file.read_text(), re.M)
    }
    programs = re.search(r"foreach\(program([^)]*)", (ROOT / "CMakeLists.txt").read_text())[1]
    assert nodes <= set(programs.split())


def test_the_workflow_and_the_image_take_the_documented_steps():
    page = (ROOT / "docs/install.md").read_text()
    steps = re.findall(r"^(?:rosdep install|PIP_BREAK|colcon build).*", page, re.MULTILINE)
    workflow = (ROOT / ".github/workflows/ros.yml").read_text()
    assert len(steps) == 3
    for text in (workflow, (ROOT / "Dockerfile").read_text()):
        assert [step for step in steps if step not in text] == []
    matrix = yaml.safe_load(workflow)["jobs"]["colcon"]["strategy"]["matrix"]
    assert set(matrix["distro"]) >= UBUNTU.keys()
