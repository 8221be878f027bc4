"""Run an MPI launcher so that any signal to stop reaches its ranks, and they have time to save.

Launchers differ. Open MPI's mpirun answers SIGTERM and SIGINT by killing its ranks a second later,
srun kills them at once on SIGTERM, and MPICH's mpiexec answers SIGINT with text on stdout. All
three pass SIGUSR1 on and keep waiting, so that is the one signal that they are sent.
"""

from __future__ import annotations

import ctypes
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from time import monotonic
from types import FrameType

from .result import EXIT_CODES
from .signals import STOP_SIGNALS

_PR_SET_PDEATHSIG = 1
#: A signal that is sent to a whole group and also passed down comes twice within this time.
_ECHO_SECONDS = 0.5
#: A launcher that is still starting its ranks may drop a signal.
_REPEAT_SECONDS = 3.0


def run_launcher(command: Sequence[str], environment: Mapping[str, str]) -> int:
    """Return the ranks' exit code. A second Ctrl-C ends them without waiting."""
    asked: list[float] = []
    process: subprocess.Popen[bytes] | None = None

    def relay(number: int, frame: FrameType | None) -> None:
        if process is None:
            raise SystemExit(EXIT_CODES["interrupted"])
        if not asked:
            asked.append(monotonic())
            process.send_signal(signal.SIGUSR1)
            signal.signal(signal.SIGALRM, relay)
            signal.setitimer(signal.ITIMER_REAL, _REPEAT_SECONDS, _REPEAT_SECONDS)
        elif number == signal.SIGALRM:
            process.send_signal(signal.SIGUSR1)
        elif number == signal.SIGINT and monotonic() > asked[0] + _ECHO_SECONDS:
            process.kill()

    for number in STOP_SIGNALS:
        signal.signal(number, relay)
    # In a session of its own, the launcher does not get the terminal's Ctrl-C directly.
    process = subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=_end_with_parent,
    )
    code = process.wait()
    signal.setitimer(signal.ITIMER_REAL, 0)
    # Ranks that had not yet set their handlers die of the signal, with nothing to lose.
    if asked and code not in (*EXIT_CODES.values(), 1, 2):
        return EXIT_CODES["interrupted"]
    return code if code >= 0 else 128 - code


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
