#!/bin/bash
# Ingest; then a job array in which each task cleans one range of frames; then the export.
#   [PARTS=32] sbatch [--ntasks=N] slurm/array.sbatch SOURCE OUTPUT [settings of `restore run`]
##SBATCH --account=
##SBATCH --partition=
#SBATCH --job-name=restore-ingest
#SBATCH --ntasks=4 --mem-per-cpu=3G --time=04:00:00
#SBATCH --signal=USR1@300 --requeue --open-mode=append
set -euo pipefail
source=${1:?give SOURCE and OUTPUT} output=${2:?give SOURCE and OUTPUT}
reel=${output%/}.reel parts=${PARTS:-32}
ranks=(srun --mpi="${RESTORE_MPI:-pmi2}" --kill-on-bad-exit)

submit() { # step, the job that it waits for, options of sbatch
    RESTORE_STEP=$1 sbatch --parsable --job-name="restore-$1" --ntasks="$SLURM_NTASKS" \
        --dependency="afterok:${2%%;*}" --kill-on-invalid-dep=yes \
        --partition="$SLURM_JOB_PARTITION" ${SLURM_JOB_ACCOUNT:+--account="$SLURM_JOB_ACCOUNT"} \
        "${@:3}" "$0" "${given[@]}"
}
given=("$@")

case ${RESTORE_STEP:-ingest} in
    ingest)
        "${ranks[@]}" restore ingest "$source" "$reel" --requeue
        array=$(submit part "$SLURM_JOB_ID" --array="1-$parts")
        echo "the parts are job $array, and the export is job $(submit export "$array")"
        ;;
    part)
        "${ranks[@]}" restore run "$source" -o "$output" --requeue \
            --part "$SLURM_ARRAY_TASK_ID/$parts" "${@:3}"
        ;;
    export) # what needs all the parts: a video, or steps that look at other frames
        "${ranks[@]}" restore run "$source" -o "$output" --requeue "${@:3}"
        ;;
esac
