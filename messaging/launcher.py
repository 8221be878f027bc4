"""Find out whether a launcher started this process, and join its ranks if so."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from ..grid.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Launch(NamedTuple):
    """What the launcher's environment says of this process."""

    launcher: str
    rank: int
    size: int


# The innermost launcher comes first: mpiexec inside an allocation also inherits Slurm's variables.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("a PMI launcher such as MPICH's mpiexec", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def detect_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    for launcher, rank, size in _LAUNCHERS:
        if environment.get(rank, "").isdigit() and environment.get(size, "").isdigit():
            return Launch(launcher, int(environment[rank]), int(environment[size]))
    return None


def is_one_of_many() -> bool:
    """Whether a launcher has started other processes beside this one."""
    launch = detect_launch()
    return launch.size > 1 if launch else "PMIX_RANK" in os.environ


def allocated_tasks(environment: Mapping[str, str] = os.environ) -> int | None:
    """The tasks of the Slurm job that this process is in, if it is in one."""
    if environment.get("SLURM_NTASKS", "").isdecimal():
        return int(environment["SLURM_NTASKS"])
    # A job that names only its nodes has a list such as 4(x2),3.
    counts = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment.get("SLURM_TASKS_PER_NODE", ""))
    return sum(int(tasks) * int(nodes or 1) for tasks, nodes in counts) or None


def join_world() -> MPI.Comm | None:
    """The world communicator, or ``None`` for a lone process, which then needs no MPI library."""
    launch = detect_launch()
    if not is_one_of_many():
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "several ranks were launched, but mpi4py finds no MPI library. "
            "Load your MPI module, or install tieline's [mpich] extra."
        ) from error
    if launch and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"{launch.launcher} started {launch.size} processes, but each is alone in its MPI "
            f"world: the launcher does not match {MPI.get_vendor()[0]}. Use that library's own "
            "mpiexec, or srun --mpi=pmi2 for MPICH and srun --mpi=pmix for Open MPI."
        )
    return MPI.COMM_WORLD


def threads_chosen() -> bool:
    return any(name in os.environ for name in THREAD_VARIABLES)


def default_to_one_thread() -> None:
    """Ranks fill the cores already. This works only before NumPy is imported."""
    if not threads_chosen():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
