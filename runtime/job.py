"""The options of a run that do not change its iterates."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..grid.errors import InputError
from ..grid.options import check_between, check_flag
from .signals import StopRequest


class Progress(NamedTuple):
    """How far rank 0's own areas are. It knows no more without asking the others."""

    iteration: int
    mismatch: float
    price_residual: float
    seconds: float


class TielineWarning(UserWarning):
    """Something that a user should know, though the run goes on."""


def warn(notice: str) -> None:
    warnings.warn(notice, TielineWarning, stacklevel=2)


@dataclass(frozen=True)
class Job:
    checkpoint: str | os.PathLike[str] | None = None
    #: Seconds between checkpoints.
    checkpoint_every: float = 60.0
    resume: bool = False
    #: Whether to record every tie and every message in every iteration.
    trace: bool = False
    #: Called on rank 0, a few times a second.
    progress: Callable[[Progress], None] | None = None
    #: Called on rank 0.
    notify: Callable[[str], None] = warn
    stop_request: StopRequest = field(default_factory=StopRequest)

    def __post_init__(self) -> None:
        check_between("checkpoint_every", self.checkpoint_every)
        check_flag("resume", self.resume)
        if self.resume and self.checkpoint is None:
            raise InputError("--resume needs --checkpoint FOLDER, to know where to resume from")
