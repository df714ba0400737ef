#!/bin/bash
# The whole restoration as one MPI job, which requeues itself until it is done.
#   sbatch [--ntasks=N] slurm/run.sbatch SOURCE OUTPUT [options of `restore run`]
##SBATCH --account=
##SBATCH --partition=
##SBATCH --mem-per-cpu=3G
#SBATCH --job-name=restore
#SBATCH --ntasks=16 --time=04:00:00
#SBATCH --signal=USR1@300 --requeue --open-mode=append
set -euo pipefail
source=${1:?give SOURCE and OUTPUT} output=${2:?give SOURCE and OUTPUT}

srun --mpi="${RESTORE_MPI:-pmi2}" --kill-on-bad-exit \
    restore run "$source" -o "$output" --requeue "${@:3}"
