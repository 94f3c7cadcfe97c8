#!/bin/bash
# sbatch offline.sbatch MEDIUM STORE [more options of offline run]
#
# Runs until shortly before the time limit, then queues itself again and goes on from STORE.partial.
#SBATCH --job-name=offline
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# The time limit above, less ten minutes for starting, fitting and writing.
MAX_SECONDS=${MAX_SECONDS:-13800}
# Give the full path if it is not on PATH. `make setup` builds one with MPI as .conda/bin/offline.
OFFLINE=${OFFLINE:-offline}

srun "$OFFLINE" run "${1:?give the medium}" -o "${2:?give the store}" \
    --max-seconds "$MAX_SECONDS" "${@:3}"
status=$?

if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
