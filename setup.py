"""Adds the message sources to the wheel, so that `dyncov run` can build them where it is used."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithInterfaces(build_py):
    def run(self) -> None:
        super().run()
        target = Path(self.build_lib, "dyncov_ros", "interface_sources")
        shutil.rmtree(target, ignore_errors=True)
        for folder in ("msg", "srv", "resource"):
            shutil.copytree(folder, target / folder)
        for file in ("CMakeLists.txt", "package.xml"):
            shutil.copy(file, target)


setup(cmdclass={"build_py": BuildWithInterfaces})
