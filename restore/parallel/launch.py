"""Starting ranks, and joining those that a launcher has started. The only importer of mpi4py."""

import os
import shutil
import sys
import sysconfig
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from restore.errors import InputError
from restore.parallel import slurm

if TYPE_CHECKING:
    from restore.parallel.communicator import Communicator

TERMINAL = "RESTORE_TERMINAL_COLUMNS"  # tells ranks that their launcher writes to a terminal
OPEN_MPI_LIBRARY = "libmpi.so.40"
# Each launcher's names for the number of ranks and for this one.
LAUNCHERS = {
    "Open MPI": ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    "PMI": ("PMI_SIZE", "PMI_RANK"),
    "srun": ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
}


def launcher() -> tuple[str, int, int] | None:
    """The launcher that started this process, how many it started, and which this one is."""
    for name, (size, rank) in LAUNCHERS.items():
        if name == "PMI" and slurm.pmi_is_inherited():
            continue
        if name == "srun" and not slurm.started_by_srun():
            continue
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return name, int(os.environ[size]), int(os.environ[rank])
    return None


def join() -> "Communicator":
    """Every rank of this job. A lone process needs no MPI, and does not wait for it to start."""
    # Only now: NumPy starts its threads on import, and must first be told to have none.
    from restore.parallel.communicator import Communicator

    name, size, _ = launcher() or ("", 1, 0)
    if size == 1:
        return Communicator()
    if name == "Open MPI":
        os.environ.setdefault("MPI4PY_LIBMPI", OPEN_MPI_LIBRARY)
    # Without this, the wheel's MPICH aborts with no word of why.
    if name == "srun" and "MPI4PY_LIBMPI" not in os.environ and _shipped_launchers():
        raise _wrong_launcher(name, size)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{cause}; set MPI4PY_LIBMPI to the library of this launcher") from error
    if MPI.COMM_WORLD.size != size:
        raise _wrong_launcher(name, size)
    if MPI.Query_thread() < MPI.THREAD_MULTIPLE:
        raise InputError(
            "this MPI library has no MPI_THREAD_MULTIPLE; set MPI4PY_LIBMPI to another"
        )
    return Communicator(MPI.COMM_WORLD)


def library() -> str:
    """The name and version of the MPI library that mpi4py finds."""
    import mpi4py

    mpi4py.rc.initialize = False
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        return f"none ({str(error).splitlines()[0]})"
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split())


def _wrong_launcher(name: str, size: int) -> InputError:
    remedy = (
        "start them with `srun --mpi=pmi2`"
        if name == "srun"
        else "set MPI4PY_LIBMPI to this launcher's MPI library, or use `restore -n` in its place"
    )
    return InputError(
        f"the launcher started {size} processes that cannot see one another, so each would act as "
        f"rank 0; {remedy}"
    )


def _shipped_launchers() -> list[str]:
    try:
        return [str(f.locate()) for f in metadata.files("mpich") or () if f.name == "mpiexec"]
    except metadata.PackageNotFoundError:
        return []


def mpiexec() -> str:
    """The launcher that came with the MPI library, wherever pip put it."""
    shipped = [*_shipped_launchers(), str(Path(sysconfig.get_path("scripts"), "mpiexec"))]
    for name in ["mpiexec"] if "MPI4PY_LIBMPI" in os.environ else [*shipped, "mpiexec"]:
        if found := shutil.which(name):
            return os.path.abspath(found)
    raise InputError("no mpiexec was found; install the mpich package, or pass -n 1")


def relaunch(ranks: int, arguments: Sequence[str]) -> NoReturn:
    """Become the launcher of `ranks` copies of this command, so that signals reach it directly."""
    environment = dict(os.environ)
    if sys.stderr.isatty():
        environment[TERMINAL] = str(os.get_terminal_size(sys.stderr.fileno()).columns or 80)
    # Stay on this machine, also inside a batch job that has more.
    environment.setdefault("HYDRA_RMK", "user")
    environment.setdefault("HYDRA_LAUNCHER", "fork")
    # Open MPI refuses more ranks than its slots, which are physical cores or a Slurm job's tasks.
    environment.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")  # version 4
    environment.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")  # 5
    # The launcher would swallow the rest of a script that is piped to a shell.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    program = mpiexec()
    command = [program, "-n", str(ranks), sys.executable, "-P", "-m", "restore", *arguments]
    os.execve(program, command, environment)
