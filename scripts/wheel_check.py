"""Try the package as a user gets it: a wheel, outside the checkout, read-only and without nbdev."""

import os
import shutil
import sys
import sysconfig
import tempfile
import venv
from importlib.metadata import Distribution, distribution
from pathlib import Path

from common import ROOT, Failure, run
from packaging.requirements import Requirement


def build_wheel(scratch: Path) -> Path:
    """Build from a copy and by way of the source archive, which tests MANIFEST.in as well."""
    source = scratch / "source"
    for name in ("lct_nb", "nbs"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in filter(Path.is_file, ROOT.iterdir()):
        shutil.copy(path, source)
    run(sys.executable, "-m", "build", "--quiet", "--no-isolation", "--outdir", scratch, source, cwd=scratch)
    shutil.rmtree(source)
    return next(scratch.glob("*.whl"))


def link_dependencies(package: Distribution, extra: str, site: Path, seen: set[tuple[str, str]]) -> None:
    """Link what `package` requires into `site`. It is quicker than installing, and as strict."""
    for requirement in map(Requirement, package.requires or []):
        if requirement.marker and not requirement.marker.evaluate({"extra": extra}):
            continue
        needed = distribution(requirement.name)
        for wanted in ("", *requirement.extras):
            if (needed.name, wanted) in seen:
                continue
            seen.add((needed.name, wanted))
            for top in {file.parts[0] for file in needed.files or []} - {"..", "__pycache__"}:
                if not os.path.lexists(site / top):
                    (site / top).symlink_to(str(needed.locate_file(top)))
            link_dependencies(needed, wanted, site, seen)


def make_read_only(package: Path) -> None:
    # Permissions do not bind the superuser. A file in the place of __pycache__ does.
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    for path in [*package.rglob("*"), package]:
        path.chmod(path.stat().st_mode & ~0o222)


def check_wheel() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        wheel, home, work = build_wheel(scratch), scratch / "venv", scratch / "mes résultats"
        venv.create(home, symlinks=True)
        paths = sysconfig.get_paths("venv", vars={"base": str(home), "platbase": str(home)})
        site, tools = Path(paths["purelib"]), Path(paths["scripts"])
        pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", "--python"]
        run(*pip, tools / "python", "install", "--no-index", "--no-deps", "--no-compile", wheel, cwd=scratch)
        link_dependencies(Distribution.at(next(site.glob("lct_nb-*.dist-info"))), "", site, set())
        if (site / "nbdev").exists():
            raise Failure("the package depends on nbdev")
        package = site / "lct_nb"
        make_read_only(package)
        installed = set(package.rglob("*"))

        env = {name: os.environ[name] for name in os.environ.keys() - {"PYTHONPATH", "NUMBA_CACHE_DIR"}}
        env["LCT_CACHE"] = str(scratch / "cache")
        work.mkdir()
        for request, endings in [
            ("run --coupling 3 --dmax 14 --out run", ("csv", "png", "ipynb")),
            ("figures SDFree --dmax 14 --out figures", ("csv", "png", "pdf")),
        ]:
            run(tools / "lct", *request.split(), cwd=work, env=env)
            for ending in endings:
                if not any((work / request.split()[-1]).rglob(f"*.{ending}")):
                    raise Failure(f"lct {request} wrote no .{ending} file")
        if extra := set(package.rglob("*")) - installed:
            raise Failure(f"the package wrote into its own folder: {sorted(map(str, extra))}")
