#!/bin/bash
# One solve, which saves its progress before the time limit and queues itself again.
#
#     sbatch --ntasks=3 configs/slurm/solve.sbatch CASE [OPTIONS]
#
# Submit it from the checkout, or export TIELINE_LAUNCH as the path of launch.sh. Without either
# it uses the tieline that python3 has installed. The result goes to TIELINE_OUT.
#
#SBATCH --job-name=tieline-solve
#SBATCH --ntasks=3
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

# Load your site's Python and MPI modules here.

out=${TIELINE_OUT:-results/job-$SLURM_JOB_ID}
launch=("${TIELINE_LAUNCH:-./launch.sh}")
[[ -n ${TIELINE_LAUNCH:-} || -x ./launch.sh ]] || launch=(python3 -P -m tieline.cli.launch)

# Bash runs a trap only between commands, so the solve goes in the background.
"${launch[@]}" --checkpoint "$out/checkpoints" --resume --out "$out" "$@" &
child=$! warned=''
trap 'warned=yes; kill -USR1 $child' USR1
trap 'kill -TERM $child' TERM
while kill -0 $child 2>/dev/null; do wait $child; done
wait $child
code=$?

# 75 is "interrupted", and 138 is SIGUSR1 during start-up. A cancelled job gets no warning.
if [[ $warned && $code =~ ^(75|138)$ ]] && ((${SLURM_RESTART_COUNT:-0} < 100)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $code
