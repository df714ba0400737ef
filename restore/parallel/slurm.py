"""What Slurm's variables say of this process.

They are inherited. A command typed in an `salloc` or `srun --pty` shell has those of the shell's
own step, and a step or a job that is started from there has all that it does not set anew.
"""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path


def started_by_srun() -> bool:
    """Whether this process is a task of a step, or is run by a script that is one."""
    tasks, pty = os.environ.get("SLURM_STEP_NUM_TASKS"), "SLURM_PTY_PORT" in os.environ
    if tasks is None or (pty and tasks == "1"):
        return False
    try:
        task = Path("/proc", os.environ["SLURM_TASK_PID"])
        arguments, status = (task / "cmdline").read_bytes(), (task / "status").read_bytes()
    except (KeyError, OSError):  # in a container, the task may be out of sight
        return not (pty and os.isatty(0))
    if b"/slurm_script\0" in arguments:  # Slurm's name for its copy of a batch script
        return False
    # An interactive shell ignores Ctrl-Z, and a script does not.
    ignored = re.search(rb"SigIgn:\s*(\w+)", status)
    return not (pty and ignored and int(ignored[1], 16) >> (signal.SIGTSTP - 1) & 1)


def pmi_is_inherited() -> bool:
    """Whether the PMI variables are those that Slurm gave to some other process."""
    step = os.environ.get("PMI_JOBID", "")
    # MPICH's and Intel's mpiexec set MPI_LOCALNRANKS, and leave Slurm's PMI_JOBID as it is.
    if "MPI_LOCALNRANKS" in os.environ or not re.fullmatch(r"\d+\.\d+", step):
        return False
    own = f"{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID')}"
    return step != own or not started_by_srun()


def requeue() -> None:
    """Have Slurm run this job again, or in an array this task alone."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return
    # One task has the array's own id, which names them all. Any other id names one job, and is
    # safer than the array's variables, which a job inherits from the task that submits it.
    if job == os.environ.get("SLURM_ARRAY_JOB_ID"):
        job += f"_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        subprocess.run(["scontrol", "requeue", job], check=False)
    except OSError as error:
        print(f"restore: job {job} is not requeued: scontrol: {error.strerror}", file=sys.stderr)
