import os
import re


def test_what_is_missing_comes_with_its_remedy(dyncov, tmp_path):
    done = dyncov("doctor", env=os.environ | {"PATH": str(tmp_path), "AMENT_PREFIX_PATH": ""})
    assert done.returncode == 0
    assert re.search(r"^ok +HiGHS", done.stdout, re.MULTILINE)
    assert re.search(
        r"^missing +Gazebo .*\n +-> sudo apt install ros-\w+-ros-gz", done.stdout, re.MULTILINE
    )
    assert done.stdout.count("missing ") == done.stdout.count("-> ")


def test_a_broken_solver_fails_the_check(dyncov, tmp_path):
    (tmp_path / "highspy.py").write_text("raise ImportError")
    paths = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    done = dyncov("doctor", env=os.environ | {"PYTHONPATH": paths})
    assert done.returncode == 1
    assert re.search(r"^BROKEN +HiGHS.*\n +-> pip install", done.stdout, re.MULTILINE)
