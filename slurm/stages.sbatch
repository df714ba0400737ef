#!/bin/bash
# Ingest, then flow, detect, remove and export as jobs that each wait for the one before.
#   sbatch [--ntasks=N] slurm/stages.sbatch SOURCE OUTPUT
# Each program takes its options from FLOW_OPTIONS, DETECT_OPTIONS or REMOVE_OPTIONS.
##SBATCH --account=
##SBATCH --partition=
#SBATCH --job-name=restore-ingest
#SBATCH --ntasks=16 --mem-per-cpu=3G --time=04:00:00
#SBATCH --signal=USR1@300 --requeue --open-mode=append
set -euo pipefail
source=${1:?give SOURCE and OUTPUT} output=${2:?give SOURCE and OUTPUT} stage=${3:-ingest}
reel=${output%/}.reel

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
    last=$SLURM_JOB_ID
    for next in flow detect remove export; do
        last=$(sbatch --parsable --job-name="restore-$next" --ntasks="$SLURM_NTASKS" \
            --dependency="afterok:${last%%;*}" --kill-on-invalid-dep=yes \
            --partition="$SLURM_JOB_PARTITION" ${SLURM_JOB_ACCOUNT:+--account="$SLURM_JOB_ACCOUNT"} \
            "$0" "$source" "$output" "$next")
        echo "$next is job $last"
    done
fi
