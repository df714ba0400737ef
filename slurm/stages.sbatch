#!/bin/bash
# Ingest, then flow, detect, remove and export as jobs that each wait for the one before.
#   sbatch [--ntasks=N] slurm/stages.sbatch SOURCE OUTPUT
# Each program takes its options from FLOW_OPTIONS, DETECT_OPTIONS or REMOVE_OPTIONS.
##SBATCH --account=
##SBATCH --partition=
##SBATCH --mem-per-cpu=3G
#SBATCH --job-name=restore-ingest
#SBATCH --ntasks=16 --time=04:00:00
#SBATCH --signal=USR1@300 --requeue --open-mode=append
set -euo pipefail
source=${1:?give SOURCE and OUTPUT} output=${2:?give SOURCE and OUTPUT} stage=${3:-ingest}
reel=${output%/}.reel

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

case $stage in
    ingest) arguments=("$source" "$reel") ;;
    export) arguments=("$reel" "$output") ;;
    flow | detect | remove)
        name=${stage^^}_OPTIONS
        read -ra options <<<"${!name:-}"
        arguments=("$reel" "${options[@]}")
        ;;
    *) echo "unexpected argument $stage; give options in FLOW_OPTIONS and the like" >&2; exit 2 ;;
esac
srun --mpi="${RESTORE_MPI:-pmi2}" --kill-on-bad-exit restore "$stage" "${arguments[@]}" --requeue

if [[ $stage == ingest ]]; then
    carry_options
    last=$SLURM_JOB_ID
    for next in flow detect remove export; do
        last=$(sbatch --parsable --job-name="restore-$next" "${carried[@]}" \
            --dependency="afterok:${last%%;*}" "$0" "$source" "$output" "$next")
        echo "$next is job $last"
    done
fi
