"""Prints the tables of docs/performance.md. `make bench` runs this on the wheel, with the peers held to one core.

The exit status is 1 if leastwise and a peer reach different answers.
"""

import argparse
import platform
import re
import sys
import time
from pathlib import Path

import numpy as np
import scipy

import scaling
from leastwise import _core
from peers import Unavailable
from races import RACES
from timing import duration, interleaved


def processor():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def race_rows(names, rounds, failures):
    yield "Workload", "leastwise", "Peer", "Peer's time", "Ratio", "Goal", "Answers differ by"
    for name in names:
        try:
            race = RACES[name]()
        except Unavailable as reason:
            print(f"{name} was not run: {reason}.", file=sys.stderr)
            continue
        gap = race.disagreement()
        if not gap <= race.agreement:
            failures.append(name)
        ours, theirs = np.divide(interleaved([race.ours, race.theirs], rounds, clock=time.process_time), race.fits)
        goal = "" if race.goal is None else f"{race.goal:g}" + (" (missed)" if theirs / ours < race.goal else "")
        ratio = float(f"{theirs / ours:.3g}")
        yield f"`{name}`", duration(ours), race.peer, duration(theirs), f"{ratio:g}", goal, f"{gap:.0e} σ"


def print_table(rows):
    header = next(rows)
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def main():
    studies = {"threads": scaling.threads, "sizes": scaling.sizes, "import": scaling.imports}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join([*RACES, *studies])}; by default all")
    parser.add_argument("--level", choices=_core.vector_levels(), default=_core.vector_level())
    parser.add_argument("--rounds", type=int, default=9, help="the turns that each side takes")
    arguments = parser.parse_args()
    chosen = arguments.rows or [*RACES, *studies]
    if unknown := set(chosen) - {*RACES, *studies}:
        parser.error(f"no such rows: {', '.join(sorted(unknown))}")
    _core.set_vector_level(arguments.level)
    versions = f"Python {platform.python_version()}, numpy {np.__version__}, scipy {scipy.__version__}"
    print(f"{processor()}, vector level {_core.vector_level()}; {versions}")
    failures = []
    if races := [name for name in chosen if name in RACES]:
        print_table(race_rows(races, arguments.rounds, failures))
    for name in (name for name in chosen if name in studies):
        print_table(studies[name]())
    if failures:
        sys.exit(f"The answers disagree in: {', '.join(failures)}")


if __name__ == "__main__":
    main()
