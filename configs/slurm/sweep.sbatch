#!/bin/bash
# A sweep as a job array. Each task does its share, and the last to end writes the table and plots.
#
#     sbatch --array=0-7 configs/slurm/sweep.sbatch EXPERIMENT.toml [OPTIONS]
#
# Submit it from the checkout, or export TIELINE_LAUNCH as the path of launch.sh. Without either
# it uses the tieline that python3 has installed. Finished runs are kept, so a task that meets the
# time limit queues itself again, and submitting the array again does only what is missing.
#
#SBATCH --job-name=tieline-sweep
#SBATCH --array=0-3
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Load your site's Python and MPI modules here.

share=$(((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN) / ${SLURM_ARRAY_TASK_STEP:-1}))
launch=("${TIELINE_LAUNCH:-./launch.sh}")
[[ -n ${TIELINE_LAUNCH:-} || -x ./launch.sh ]] || launch=(python3 -P -m tieline.cli.launch)

# Bash runs a trap only between commands, so the sweep goes in the background.
"${launch[@]}" sweep --shard "$share/$SLURM_ARRAY_TASK_COUNT" "$@" &
child=$! warned=''
trap 'warned=yes; kill -USR1 $child' USR1
trap 'kill -TERM $child' TERM
while kill -0 $child 2>/dev/null; do wait $child; done
wait $child
code=$?

# 75 is "interrupted", and 138 is SIGUSR1 during start-up. A cancelled job gets no warning.
if [[ $warned && $code =~ ^(75|138)$ ]] && ((${SLURM_RESTART_COUNT:-0} < 100)); then
    # The plain job id of an array's last task stands for the whole array.
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit $code
