"""Runs the suites and rewrites their sections of docs/benchmarks.md. Nothing else should run on the machine."""

import argparse
import pkgutil
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks import suites
from benchmarks.harness import Bench, run_suite

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"


def main():
    known = [module.name for module in pkgutil.iter_modules(suites.__path__) if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(known)}; default: all")
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared", help="holds benchmarks/ and plants/")
    parser.add_argument("--quick", action="store_true", help="a few instances and one seed; the page is left alone")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(known):
        parser.error(f"there is no suite {', '.join(sorted(unknown))}")
    if not (arguments.data / "benchmarks").is_dir():
        parser.error(f"{arguments.data} has no benchmarks/; name the folder of public instances with --data")
    for name in arguments.suites or known:
        started = time.perf_counter()
        # Each suite gets a new process: Linux counts the memory that a parent has held in its children's peak.
        with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1, get_context("spawn")) as process:
            text = process.submit(
                run_suite, name, Bench(arguments.data.resolve(), Path(scratch), arguments.quick)
            ).result()
        print(f"## {name} ({time.perf_counter() - started:.0f} s)\n\n{text}\n", flush=True)
        if not arguments.quick:
            publish(name, text)


def publish(name, text):
    page = PAGE.read_text(encoding="utf-8")
    section = f"<!-- {name} -->\n{text}\n<!-- end -->"
    page, found = re.subn(f"<!-- {name} -->.*?<!-- end -->", lambda _: section, page, flags=re.DOTALL)
    PAGE.write_text(page if found else f"{page}\n## {name.capitalize()}\n\n{section}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
