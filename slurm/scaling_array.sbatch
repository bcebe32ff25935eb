#!/bin/bash
# Strong scaling: array task i runs the case on 2^i ranks, so ask for as many as the last needs.
#   sbatch slurm/scaling_array.sbatch CASE FOLDER [MORE ARGUMENTS OF wgrse run]
# Afterwards:  wgrse scaling --results FOLDER/ranks_*.h5 --plot scaling.png
#SBATCH --job-name=wgrse-scaling
#SBATCH --array=0-5
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=1:00:00
#SBATCH --no-requeue

# Load your site's modules and the environment that holds wgrse here.
# WGRSE_MPI is pmix for Open MPI, and pmi2 for MPICH.
ranks=$((1 << SLURM_ARRAY_TASK_ID))
mkdir -p -- "${2:?name a case and a folder}" || exit
exec srun --mpi="${WGRSE_MPI:-pmix}" --export=ALL --kill-on-bad-exit --ntasks="$ranks" \
  wgrse run "$1" -o "$2/ranks_$ranks.h5" --threads 1 "${@:3}"
