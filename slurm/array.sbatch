#!/bin/bash
# Ingest; then a job array in which each task cleans one range of frames; then the export.
#   [PARTS=32] sbatch [--ntasks=N] slurm/array.sbatch SOURCE OUTPUT [settings of `restore run`]
##SBATCH --account=
##SBATCH --partition=
##SBATCH --mem-per-cpu=3G
#SBATCH --job-name=restore-ingest
#SBATCH --ntasks=4 --time=04:00:00
#SBATCH --signal=USR1@300 --requeue --open-mode=append
set -euo pipefail
source=${1:?give SOURCE and OUTPUT} output=${2:?give SOURCE and OUTPUT}
reel=${output%/}.reel parts=${PARTS:-32}
ranks=(srun --mpi="${RESTORE_MPI:-pmi2}" --kill-on-bad-exit)

# A job that is submitted from here asks for what this one was given.
carry() { # an option of sbatch, and the field of squeue that has its value
    local value
    value=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format="$2")
    [[ $value =~ ^(|\(null\)|N/A)$ ]] || carried+=("$1=$value")
}
carry_options() {
    carried=(--ntasks="$SLURM_NTASKS" --export=ALL --kill-on-invalid-dep=yes
        ${SLURM_CPUS_PER_TASK:+--cpus-per-task="$SLURM_CPUS_PER_TASK"}
        ${SLURM_NTASKS_PER_NODE:+--ntasks-per-node="$SLURM_NTASKS_PER_NODE"})
    for pair in partition:P account:a time:l qos:q constraint:f reservation:v licenses:W exclude:x; do
        carry "--${pair%:*}" "%${pair#*:}"
    done
    if [[ -n ${SLURM_MEM_PER_CPU:-} ]]; then
        carried+=(--mem-per-cpu="$SLURM_MEM_PER_CPU")
    elif [[ -n ${SLURM_MEM_PER_NODE:-} ]]; then
        carried+=(--mem="$SLURM_MEM_PER_NODE" --nodes="$SLURM_JOB_NUM_NODES")
    elif [[ $(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%m) == 0 ]]; then
        carried+=(--mem=0) # all of a node's, for which Slurm sets no variable
    fi
    unset SLURM_MEM_PER_CPU SLURM_MEM_PER_NODE # srun fails if it inherits one and is given the other
}

submit() { # step, the job that it waits for, options of sbatch
    RESTORE_STEP=$1 sbatch --parsable --job-name="restore-$1" "${carried[@]}" \
        --dependency="afterok:${2%%;*}" "${@:3}" "$0" "${given[@]}"
}
given=("$@")

case ${RESTORE_STEP:-ingest} in
    ingest)
        "${ranks[@]}" restore ingest "$source" "$reel" --requeue
        carry_options
        array=$(submit part "$SLURM_JOB_ID" --array="1-$parts")
        last=$(submit export "$array")
        echo "the parts are job $array, and the export is job $last"
        ;;
    part)
        "${ranks[@]}" restore run "$source" -o "$output" --requeue \
            --part "$SLURM_ARRAY_TASK_ID/$parts" "${@:3}"
        ;;
    export) # what needs all the parts: a video, or steps that look at other frames
        "${ranks[@]}" restore run "$source" -o "$output" --requeue "${@:3}"
        ;;
esac
