#!/bin/bash
# A dense spectrum. Near its time limit it stops cleanly, is requeued, and goes on.
#   sbatch slurm/spectrum.sbatch CASE RESULT.h5 [MORE ARGUMENTS OF wgrse run]
#SBATCH --job-name=wgrse-spectrum
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your site's modules and the environment that holds wgrse here.
# WGRSE_MPI is pmix for Open MPI, and pmi2 for MPICH.
srun --mpi="${WGRSE_MPI:-pmix}" wgrse run "${1:?name a case}" -o "${2:?name a result file}" \
  --resume "${@:3}"
status=$?
if [ $status = 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 20 ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
