#!/bin/bash
# A dense spectrum. Near its time limit it stops cleanly, is requeued, and goes on.
#   sbatch slurm/spectrum.sbatch CASE RESULT.h5 [MORE ARGUMENTS OF wgrse run]
#SBATCH --job-name=wgrse-spectrum
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your site's modules and the environment that holds wgrse here.
# WGRSE_MPI is pmix for Open MPI, and pmi2 for MPICH.
case=${1:?name a case} result=${2:?name a result file}
stored() { wgrse show "$result" --done 2>/dev/null || echo 0; }
before=$(stored)
srun --mpi="${WGRSE_MPI:-pmix}" --export=ALL --kill-on-bad-exit \
  wgrse run "$case" -o "$result" --resume "${@:3}" &
step=$!
# Near the time limit, ask the ranks to stop, and end those that cannot in time.
trap 'warned=1; kill -USR1 $step; (sleep 90; kill $step 2>&-) &' USR1
wait $step; status=$?
if [ -n "${warned:-}" ]; then
  wait $step; status=$?
  [ $status = 0 ] || status=75
fi
if [ $status = 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 20 ]; then
  if [ "$(stored)" -gt "$before" ]; then scontrol requeue "$SLURM_JOB_ID"
  else echo 'wgrse: not requeued: this run stored no point, so give it a longer --time' >&2; fi
fi
exit $status
