"""The package as users get it: from a wheel, and from a colcon workspace."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest
from support.ros import ROOT, write_scenario

from dyncov_ros.nodes.interfaces import build_environment, missing_prerequisite

needs_ros = pytest.mark.skipif(bool(missing_prerequisite()), reason=str(missing_prerequisite()))


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_sources(target):
    ignored = shutil.ignore_patterns(
        ".*", "__pycache__", "*.egg-info", "build", "install", "log", "out"
    )
    return shutil.copytree(ROOT, target, ignore=ignored)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs `dyncov` from a built wheel, in a folder that has the starter scenario."""
    if not find_spec("pip"):
        pytest.skip("building a wheel needs pip")
    folder = tmp_path_factory.mktemp("wheel")
    pip = (sys.executable, "-m", "pip", "--quiet")
    run(*pip, "wheel", "--no-deps", "-w", folder, copy_sources(folder / "sources"))
    run(*pip, "install", "--no-deps", "--target", folder / "site", *folder.glob("*.whl"))
    paths = os.pathsep.join([str(folder / "site"), os.environ.get("PYTHONPATH", "")])

    def python(*words):
        return run(sys.executable, *words, cwd=folder, env=os.environ | {"PYTHONPATH": paths})

    assert python("-c", "import dyncov_ros; print(dyncov_ros.__file__)").startswith(
        f"{folder}/site"
    )
    python(folder / "site/bin/dyncov", "init")
    return lambda *words: python(folder / "site/bin/dyncov", *words), folder


@pytest.mark.slow
def test_the_commands_work_from_a_wheel(installed):
    dyncov, folder = installed
    assert "optimal" in dyncov("plan", "scenario.yaml", "-o", "plan.json")
    (folder / "points.csv").write_text("x,y\n1,2\n")
    dyncov("map", "scenario.yaml", "--at", "points.csv", "-o", "map.csv")
    assert (folder / "map.csv").read_text().startswith("x,y,mean_gain_db")
    assert "report.html" in dyncov("simulate", "scenario.yaml", "--periods", 1)
    assert "--docking" in dyncov("robot", "--help")
    assert json.loads(dyncov("analyze", "scenario.yaml", "--json"))["robots"]


@pytest.mark.ros
@needs_ros
def test_the_nodes_run_from_a_wheel(installed):
    dyncov, folder = installed
    shipped = folder / "site/dyncov_ros/interface_sources"
    for part in (
        "CMakeLists.txt",
        "package.xml",
        "msg/Plan.msg",
        "resource/drop_missing_includes.cmake",
    ):
        assert (shipped / part).read_bytes() == (ROOT / part).read_bytes()
    assert "report.html" in dyncov("run", "scenario.yaml", "--periods", 1)


@pytest.mark.ros
@pytest.mark.colcon
@needs_ros
@pytest.mark.skipif(not find_spec("colcon_ros"), reason="colcon is not installed")
@pytest.mark.skipif(
    "/dyncov_ros" in os.environ.get("AMENT_PREFIX_PATH", ""), reason="colcon built it"
)
def test_colcon_builds_a_package_that_runs(tmp_path):
    copy_sources(tmp_path / "src/dyncov_ros")
    options = {"cwd": tmp_path, "env": build_environment()}
    # As on Lyrical, ament_package() is made to install rosidl's empty module.
    (tmp_path / "__init__.py").touch()
    (tmp_path / "late.cmake").write_text(
        "ament_get_python_install_dir(late)\n"
        f"install(FILES {tmp_path}/__init__.py DESTINATION ${{late}}/dyncov_ros)\n"
    )
    os.utime(tmp_path / "__init__.py", (0, 0))
    run(
        sys.executable,
        "-m",
        "colcon",
        "build",
        "--cmake-args",
        f"-DPython3_EXECUTABLE={sys.executable}",
        "-DUNITY_INTERFACES=ON",
        f"-Dlate_DIR={tmp_path}",
        "-DAMENT_EXTENSIONS_ament_package=late:late.cmake",
        **options,
    )

    def sourced(*command):
        return run("bash", "-c", '. install/local_setup.bash && "$@"', "-", *command, **options)

    prefix = tmp_path / "install/dyncov_ros"
    where = sourced(sys.executable, "-c", "import dyncov_ros.msg as m; print(m.__file__)")
    assert where.startswith(str(prefix))
    assert sourced(sys.executable, "-c", "from dyncov_ros import solve; print(solve.__name__)")
    assert "report.html" in sourced(
        prefix / "bin/dyncov", "run", write_scenario(tmp_path), "--periods", 1
    )
    assert "--docking" in sourced(prefix / "bin/dyncov", "robot", "--help")
    options["env"] |= {"XDG_CACHE_HOME": str(tmp_path / "another user")}
    mission = f"{prefix}/bin/dyncov simulate src/dyncov_ros/config/warehouse.yaml --periods 1 2>&1"
    assert "compiling" not in sourced("sh", "-c", mission)
    assert (prefix / "share/dyncov_ros/launch/simulation.launch.py").exists()
    node = ["bash", "-c", f". install/local_setup.bash && {prefix}/lib/dyncov_ros/station"]
    refusal = subprocess.run(node, capture_output=True, text=True, **options)
    assert (refusal.returncode, "must name a scenario" in refusal.stderr) == (2, True)
