#!/bin/bash
# One program again with other settings; then whatever that makes stale, and the export.
#   sbatch slurm/rerun.sbatch SOURCE OUTPUT flow|detect|remove [options of that program]
##SBATCH --account=
##SBATCH --partition=
##SBATCH --mem-per-cpu=3G
#SBATCH --job-name=restore-rerun
#SBATCH --ntasks=16 --time=04:00:00
#SBATCH --signal=USR1@300 --requeue --open-mode=append
set -euo pipefail
usage="give SOURCE, OUTPUT and flow, detect or remove"
source=${1:?$usage} output=${2:?$usage} program=${3:?$usage}
ranks=(srun --mpi="${RESTORE_MPI:-pmi2}" --kill-on-bad-exit)

"${ranks[@]}" restore "$program" "${output%/}.reel" --requeue "${@:4}"
"${ranks[@]}" restore run "$source" -o "$output" --requeue
