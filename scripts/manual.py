"""Measure the numbers that the manual prints, and write them into its pages.

Times and memory are left alone, since they belong to a machine. The values come through your cache.
"""

import argparse
import io
import re
import shlex
import sys
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from difflib import unified_diff
from pathlib import Path

from common import ROOT
from manual_tables import TABLES

from lct_nb import AccuracyWarning
from lct_nb.app import cli
from lct_nb.app._runs.notebooks import NotebookRunner

DOCS = ROOT / "docs"
NOTEBOOKS = {"paper": "claims", "accuracy": "accuracy"}  # These write the marked part of their page.
# A command and what it prints: in one block after a prompt, or in two blocks.
TRANSCRIPT = re.compile(r"(```sh\nlct (.*)\n```\n\n```text\n|```text\n\$ lct (.*)\n)(?s:.*?)(?=```)")
NUMBER = re.compile(r"([-+−]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def printed(match: re.Match[str]) -> str:
    shown = warnings.catch_warnings(action="always", category=AccuracyWarning)
    with shown, redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
        cli.main(shlex.split(match[2] or match[3]))
    return match[1] + output.getvalue()


def with_transcripts(text: str) -> str:
    return TRANSCRIPT.sub(printed, text)


def rows_under(head: str, text: str) -> re.Match[str]:
    """The rows of the table with this first line."""
    if not (found := re.search(rf"^{re.escape(head)}\n[-|]+\n((?:\|.*\n)+)", text, re.MULTILINE)):
        raise SystemExit(f"no table starts with: {head}")
    return found


def line(cells: tuple[str, ...]) -> str:
    return "|" + "".join(f" {cell} |" if cell else " |" for cell in cells) + "\n"


def measured(page: str) -> str:
    """The text of a page, with today's numbers."""
    text = with_transcripts((DOCS / f"{page}.md").read_text("utf-8"))
    for head, rows in TABLES.get(page, {}).items():
        start, end = rows_under(head, text).span(1)
        text = text[:start] + "".join(map(line, rows())) + text[end:]
    if page in NOTEBOOKS:
        with tempfile.TemporaryDirectory() as folder, NotebookRunner() as runner:
            (copy := Path(folder, "page.md")).write_text(text, "utf-8")
            runner.run(NOTEBOOKS[page], {"page": str(copy)}, folder=folder)
            text = copy.read_text("utf-8")
    return text


def close(old: str, new: str) -> bool:
    """Whether two numbers differ by rounding alone. One with an exponent is an error, and less exact.

    An extrapolation magnifies the rounding of its truncations to about 1e-8.
    """
    digits, _, power = old.partition("e")
    last = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
    a, b = (float(x.replace("−", "-")) for x in (old, new))
    return abs(a - b) <= max(1.01 * last, 1e-8 * (not power), 1e-10, (1e-2 if power else 1e-8) * abs(a))


def agree(old: str, new: str) -> bool:
    """Whether two texts have the same words, and the same numbers up to rounding."""
    a, b = (NUMBER.split(" ".join(text.split())) for text in (old, new))
    return a[::2] == b[::2] and all(map(close, a[1::2], b[1::2]))


def main() -> int:
    pages = sorted(path.stem for path in DOCS.glob("*.md"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help="such as paper; default: all")
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if a page is stale")
    given, stale = parser.parse_args(), []
    if unknown := set(given.pages) - set(pages):
        parser.error(f"no page named {', '.join(sorted(unknown))}; the pages are {', '.join(pages)}")
    warnings.simplefilter("ignore", AccuracyWarning)
    for page in given.pages or pages:
        old, new = (path := DOCS / f"{page}.md").read_text("utf-8"), measured(page)
        if not agree(old, new):
            stale.append(page)
            print(*unified_diff(old.splitlines(), new.splitlines(), page, page, n=0, lineterm=""), sep="\n")
            if not given.check:
                path.write_text(new, "utf-8")
    verdict = "Stale" if given.check else "Rewritten; read the prose around the changes"
    print(f"{verdict}: {', '.join(stale)}" if stale else "The pages agree with the package.")
    return int(given.check and bool(stale))


if __name__ == "__main__":
    sys.exit(main())
