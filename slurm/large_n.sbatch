#!/bin/bash
# The whole dense problem in the analytic basis, by default at N = 20000: a point on each node.
#   sbatch --nodes=3 slurm/large_n.sbatch CASE RESULT.h5 [N]
# A point takes hours and cannot be stored half done, so this job is not requeued; submit it again
# to add the points that are missing. `wgrse plan` gives the memory and time for your case.
#SBATCH --job-name=wgrse-large-n
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=64G
#SBATCH --time=24:00:00
#SBATCH --no-requeue

# Load your site's modules and the environment that holds wgrse here.
# WGRSE_MPI is pmix for Open MPI, and pmi2 for MPICH.
exec srun --mpi="${WGRSE_MPI:-pmix}" --export=ALL --kill-on-bad-exit \
  --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  wgrse run "${1:?name a case}" -o "${2:?name a result file}" --resume \
  --threads "$SLURM_CPUS_PER_TASK" \
  --set solver.basis=analytic --set "solver.size=${3:-20000}" --set solver.compress=false
