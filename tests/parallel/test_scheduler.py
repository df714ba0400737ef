"""Slurm and cgroups, mocked. scripts/test-slurm shows the same on a real Slurm."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from clips import ROOT

from restore.parallel import cgroups, launch, slurm
from restore.parallel.grid import usable_cores, worthwhile_ranks

linux = pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")


@pytest.fixture
def variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "PMI_"))]:
        monkeypatch.delenv(name)
    return lambda **given: [monkeypatch.setenv(name, str(value)) for name, value in given.items()]


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Puts a shell script on the PATH."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    def make(name, text):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)

    return make


@pytest.mark.parametrize(
    ("job", "array", "requeued"),
    [
        (70, {}, "70"),
        (70, {"SLURM_ARRAY_JOB_ID": 70, "SLURM_ARRAY_TASK_ID": 32}, "70_32"),
        (95, {"SLURM_ARRAY_JOB_ID": 70, "SLURM_ARRAY_TASK_ID": 3}, "95"),
    ],
    ids=["plain", "last task", "other task, or a job that it submitted"],
)
def test_only_this_job_is_requeued(variables, program, job, array, requeued):
    program("scontrol", 'echo "$@" >asked')
    variables(SLURM_JOB_ID=job, **array)
    slurm.requeue()
    assert Path("asked").read_text() == f"requeue {requeued}\n"


TASKS = {  # stand-ins for the process that Slurm started
    "shell": ["sh", "-c", "trap '' TSTP; echo; read _"],
    "script": [
        sys.executable,
        "-c",
        "from signal import *; signal(SIGTSTP, SIG_DFL); input('\\n')",
    ],
    "batch": ["sh", "-c", "echo; read _", "/spool/job00007/slurm_script"],
}
PMI2 = {"PMI_JOBID": "7.1", "PMI_SIZE": 4, "PMI_RANK": 0}


@linux
@pytest.mark.parametrize(
    ("task", "others", "expected"),
    [
        ("shell", {}, None),
        ("shell", PMI2, None),
        ("shell", PMI2 | {"PMI_SIZE": 2, "MPI_LOCALNRANKS": 2}, ("PMI", 2, 0)),
        ("script", {}, ("srun", 4, 0)),
        ("script", PMI2, ("PMI", 4, 0)),
        ("script", PMI2 | {"PMI_JOBID": "7.0", "PMI_SIZE": 1}, ("srun", 4, 0)),
        ("batch", PMI2, None),
    ],
)
def test_an_interactive_shells_variables_are_not_taken_for_ours(variables, task, others, expected):
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        process = stack.enter_context(subprocess.Popen(TASKS[task], **pipes))
        stack.callback(process.kill)
        process.stdout.readline()
        variables(SLURM_JOB_ID=7, SLURM_STEP_ID=1, SLURM_STEP_NUM_TASKS=4, SLURM_PROCID=0)
        variables(SLURM_PTY_PORT=4000, SLURM_TASK_PID=process.pid, **others)
        assert launch.launcher() == expected


@linux
@pytest.mark.parametrize(("script", "jobs"), [("array", 2), ("stages", 4)])
@pytest.mark.parametrize(
    ("memory", "option"),
    [
        ({"SLURM_MEM_PER_NODE": 9000}, "--mem=9000"),
        ({"SLURM_MEM_PER_CPU": 700}, "--mem-per-cpu=700"),
        ({}, "--mem=0"),
    ],
)
def test_chained_jobs_ask_for_what_the_first_did(variables, program, script, jobs, memory, option):
    program("srun", "")
    program("sbatch", 'echo "$@" "leaked:$SLURM_MEM_PER_NODE$SLURM_MEM_PER_CPU" >>asked; echo 8')
    fields = (
        "*%P) echo film;; *%l) echo 2-00:00:00;; *%q) echo long;; *%f) echo 'a|b';; *%m) echo 0"
    )
    program("squeue", f'case "$*" in {fields};; *) echo "(null)";; esac')
    variables(SLURM_JOB_ID=7, SLURM_NTASKS=6, SLURM_JOB_NUM_NODES=2, **memory)
    path = ROOT / f"slurm/{script}.sbatch"
    subprocess.run(["bash", path, "in", "out"], check=True, timeout=30)
    asked = Path("asked").read_text().splitlines()
    wanted = {"--partition=film", "--time=2-00:00:00", "--qos=long", "--constraint=a|b", option}
    assert len(asked) == jobs
    for line in asked:
        assert wanted | {"--ntasks=6", "leaked:"} <= set(line.split())
        assert "null" not in line and line.count("--mem") == 1


VERSION_2 = {
    "self": "0::/jobs/ours\n",
    "jobs/cpu.max": "350000 100000\n",
    "jobs/memory.max": "max\n",
    "jobs/ours/cpu.max": "max 100000\n",
    "jobs/ours/memory.max": "2400000000\n",
}
VERSION_1_CONTAINER = {
    "self": "4:memory:/docker/ab\n3:cpuset:/\n2:cpu,cpuacct:/docker/ab\n0::/\n",
    "cpu/cpu.cfs_quota_us": "150000\n",
    "cpu/cpu.cfs_period_us": "50000\n",
    "memory/memory.limit_in_bytes": "2400000000\n",
}
UNLIMITED = VERSION_1_CONTAINER | {"cpu/cpu.cfs_quota_us": "-1\n"}


@pytest.mark.parametrize(
    ("files", "cores"), [(VERSION_2, 3), (VERSION_1_CONTAINER, 3), (UNLIMITED, 64)]
)
def test_the_default_ranks_fit_the_quotas(variables, tmp_path, monkeypatch, files, cores):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(cgroups, "MOUNT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert usable_cores() == cores
    assert worthwhile_ranks(10**12, frame_bytes=60_000_000) == 1  # two would not fit in 2.4 GB
    variables(SLURM_CPUS_ON_NODE=2)
    assert usable_cores() == 2
