"""What the benchmarks share: their rows, repeated timing, and running commands on MPI ranks."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

TIELINE = [sys.executable, "-m", "tieline"]
REPEATS = 7


class Row(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool = True


def at_least(what: str, ratio: float, target: float, detail: str) -> Row:
    return Row(what, f"{ratio:.3g}× ({detail})", f"at least {target:g}×", ratio >= target)


def at_most(what: str, ratio: float, target: float, detail: str) -> Row:
    return Row(what, f"{ratio:.3g}× ({detail})", f"at most {target:g}×", ratio <= target)


def least(*measurements: Callable[[], float], repeats: int = REPEATS) -> list[float]:
    """Each measurement's least value. They take turns, so that a busy spell falls on all."""
    rounds = [[each() for each in measurements] for _ in range(repeats)]
    return [min(column) for column in zip(*rounds, strict=True)]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def on_ranks(ranks: int, *command: str | Path) -> str:
    """Run a command under mpiexec, and return its output."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpiexec", path=path) or "mpiexec", "-n", str(ranks)]
    done = subprocess.run([*launcher, *command], capture_output=True, text=True, timeout=1800)
    if done.returncode not in (0, 3):  # a timed run may stop at its iteration limit
        raise SystemExit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def timed_solve(ranks: int, **job: object) -> dict[str, float]:
    """Run timed_solve.py in processes of its own, so that their peak memory is the job's."""
    script = Path(__file__).with_name("timed_solve.py")
    found: dict[str, float] = json.loads(on_ranks(ranks, sys.executable, script, json.dumps(job)))
    return found
