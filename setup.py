"""Build the package from settings.ini, which nbdev reads too."""

import shutil
from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py


class BuildWithNotebooks(build_py):
    """Ship the parameterized notebooks as lct_nb/runs, so that git holds one copy of each."""

    def run(self) -> None:
        package = Path(self.build_lib, "lct_nb")
        if package.resolve() != Path("lct_nb").resolve():
            # setuptools would ship whatever an earlier build left here, even modules that are gone.
            shutil.rmtree(package, ignore_errors=True)
        super().run()
        target = package / "runs"
        target.mkdir(parents=True, exist_ok=True)
        for notebook in Path("nbs", "runs").glob("*.ipynb"):
            shutil.copy(notebook, target)


parser = ConfigParser()
parser.read("settings.ini", encoding="utf-8")
settings = parser["DEFAULT"]

setup(
    name=settings["lib_name"],
    version=settings["version"],
    description=settings["description"],
    long_description=Path("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    keywords=settings["keywords"].split(),
    author=settings["author"],
    license=settings["license"],
    python_requires=">=" + settings["min_python"],
    packages=find_packages(include=["lct_nb", "lct_nb.*"]),
    install_requires=settings["requirements"].split(),
    extras_require={
        name: settings[f"{name}_requirements"].split() for name in ("cluster", "gvar", "dev", "docs")
    },
    entry_points={"console_scripts": settings["console_scripts"].split()},
    cmdclass={"build_py": BuildWithNotebooks},
)
