"""Bytes between ranks, over MPI. Nothing here blocks on a peer, so a dead one can be noticed."""

from __future__ import annotations

import signal
from typing import TYPE_CHECKING, NoReturn

from ..grid.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_SENDS_BETWEEN_SWEEPS = 64
_ABORT_GRACE_SECONDS = 5


class MpiTransport:
    """Ordered, tagged byte messages on a private duplicate of a communicator."""

    def __init__(self, comm: MPI.Comm) -> None:
        from mpi4py import MPI

        if not hasattr(comm, "Dup") or comm == MPI.COMM_NULL:
            raise InputError(f"comm must be an mpi4py communicator that holds this rank: {comm!r}")
        self._mpi = MPI
        self._comm = comm.Dup()
        self.rank: int = self._comm.Get_rank()
        self.size: int = self._comm.Get_size()
        self._status = MPI.Status()
        self._sending: list[MPI.Request] = []
        self._sweep_at = _SENDS_BETWEEN_SWEEPS

    def send(self, rank: int, tag: int, data: bytes) -> None:
        # mpi4py's request keeps its buffer alive until the send completes.
        self._sending.append(self._comm.Isend(data, rank, tag))
        if len(self._sending) >= self._sweep_at:
            self.flushed()

    def poll(self) -> tuple[int, int, bytes] | None:
        """The next message from any rank, as source, tag and bytes, if one has come."""
        status = self._status
        if not self._comm.Iprobe(status=status):
            return None
        source, tag, buffer = status.source, status.tag, bytearray(status.count)
        self._comm.Recv(buffer, source, tag)
        return source, tag, bytes(buffer)

    def flushed(self) -> bool:
        """Forget the sends that have completed, and say whether all have."""
        self._sending = [request for request in self._sending if not request.Test()]
        self._sweep_at = 2 * len(self._sending) + _SENDS_BETWEEN_SWEEPS
        return not self._sending

    def close(self) -> None:
        self._comm.Free()

    def abort(self) -> NoReturn:
        """End the whole job. The alarm ends this rank even if MPI cannot reach its launcher."""
        signal.alarm(_ABORT_GRACE_SECONDS)
        self._mpi.COMM_WORLD.Abort(1)
        raise SystemExit(1)
