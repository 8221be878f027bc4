"""Running tieline as its users do: as a command, alone or on real MPI ranks."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from tieline.messaging.installed import PERMISSIONS, split_launcher

ROOT = Path(__file__).resolve().parents[1]
TIELINE = [sys.executable, "-m", "tieline"]
MPI_ENVIRONMENT = PERMISSIONS


def mpiexec(ranks):
    """The start of a command that runs on so many ranks. 0 means no launcher."""
    if not ranks:
        return []
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = os.environ.get("TIELINE_MPIEXEC") or shutil.which("mpiexec", path=path)
    assert launcher, "the tests need mpiexec: install an MPI, or tieline's [mpich] extra"
    return [*split_launcher(launcher), "-n", str(ranks)]


def start(command, env=None, **options):
    return subprocess.Popen(
        [str(word) for word in command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | MPI_ENVIRONMENT | (env or {}),
        start_new_session=True,
        **options,
    )


def finish(process, timeout=60):
    """Wait for a process. One that overruns is ended, with its ranks, and fails the test."""
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        out, err = process.communicate(timeout=10)
        raise AssertionError(f"{process.args} ran over {timeout} s:\n{out}\n{err}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run(command, timeout=60, **options):
    return finish(start(command, **options), timeout)


def tieline(*arguments, ranks=0, **options):
    return run([*mpiexec(ranks), *TIELINE, *arguments], **options)


def solve_json(*arguments, code=0, **options):
    done = tieline("solve", *arguments, "--json", **options)
    assert done.returncode == code, done.stderr
    return json.loads(done.stdout)


def run_script(folder, source, *arguments, ranks=0, **options):
    """Run Python source on every rank."""
    script = Path(folder) / "script.py"
    script.write_text(source)
    return run([*mpiexec(ranks), sys.executable, script, *arguments], **options)


def answer(result):
    """All of a result that must not depend on the ranks or the machine."""
    plain = result if isinstance(result, dict) else json.loads(result.to_json())
    return {key: value for key, value in plain.items() if key not in ("seconds", "ranks")}
