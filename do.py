"""Set the project up in .venv, then run it. This needs nothing but Python.

python do.py run --coupling 12    any lct command; `python do.py lct --help` lists them
python do.py test [STEP ...]      every check, or some of: lint types sync outputs notebooks tests wheel
python do.py book                 build the book into _site/
python do.py export               regenerate lct_nb/ and README.md from the notebooks
python do.py refresh              store the outputs of the notebooks that have changed
python do.py manual [PAGE ...]    measure the manual's tables again; --check only compares them
"""

import hashlib
import os
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# The script behind each task, and the extras that it needs.
TASKS = {
    "test": ("check.py", {"dev", "cluster"}),
    "book": ("book.py", {"dev", "docs"}),
    "export": ("export.py", {"dev"}),
    "refresh": ("refresh.py", {"dev"}),
    "manual": ("manual.py", {"dev"}),
}


def require_python() -> None:
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    oldest = settings["DEFAULT"]["min_python"]
    if sys.version_info[:2] < tuple(map(int, oldest.split("."))):
        sys.exit(f"This project needs Python {oldest} or later; this is {sys.version.split()[0]}.")


def install(extras: "set[str]") -> None:
    """Install the project with `extras`, unless .venv already has them for these requirements."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("settings.ini", "setup.py"))
    digest = hashlib.sha256(recipe + os.fsencode(ROOT)).hexdigest()
    stamp = VENV / "installed.txt"
    done = set(stamp.read_text().split()) if stamp.exists() and PYTHON.exists() else set()
    if digest not in done:
        done = set()
    elif extras <= done:
        return
    print(f"Installing into {VENV}. This happens once, and takes a minute or two.", file=sys.stderr)
    target = f".[{','.join(sorted(extras))}]" if extras else "."
    steps = [] if done else [[sys.executable, "-m", "venv", str(VENV)]]
    # Python compiles the few modules that we import in far less time than pip compiles them all.
    options = ["--quiet", "--disable-pip-version-check", "--no-compile"]
    steps.append([str(PYTHON), "-m", "pip", "install", *options, "-e", target])
    for step in steps:
        # Standard output is kept for the results.
        if subprocess.call(step, cwd=ROOT, stdout=sys.stderr):
            sys.exit(f"The set-up failed at: {' '.join(step)}")
    stamp.write_text(" ".join(sorted((done | extras | {digest}) - {"compiled"})))


def compile_libraries() -> None:
    """If Python may not keep its bytecode, every start would compile the libraries again. Do it once."""
    stamp = VENV / "installed.txt"
    if sys.dont_write_bytecode and "compiled" not in stamp.read_text().split():
        subprocess.run([str(PYTHON), "-m", "compileall", "-qq", "-j", "0", str(VENV)], capture_output=True)
        stamp.write_text(stamp.read_text() + " compiled")


def main(arguments: "list[str]") -> None:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return
    require_python()
    if arguments[0] in TASKS:
        script, extras = TASKS[arguments[0]]
        command = [str(PYTHON), str(ROOT / "scripts" / script), *arguments[1:]]
    else:
        extras = {"cluster"} if any(word.startswith("--scheduler") for word in arguments) else set()
        command = [str(PYTHON.with_name("lct")), *(arguments[1:] if arguments[0] == "lct" else arguments)]
    install(extras)
    if arguments[0] != "test":  # The checks keep their own bytecode.
        compile_libraries()
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)  # signals then go straight to the command


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
