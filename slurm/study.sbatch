#!/bin/bash
# A study as a job array. Each task trains its share of the runs. Without --array, this writes the report.
#
#   array=$(sbatch --parsable --array=1-8 --gpus=1 slurm/study.sbatch mnist --output studies/mnist)
#   sbatch --dependency=afterany:$array --gpus=1 slurm/study.sbatch mnist --output studies/mnist
#
# Activate the environment that has fairswae first. What follows the script's name goes to `fairswae study`.
#SBATCH --job-name=fairswae-study
#SBATCH --ntasks=1
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=USR1@120

if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
  # Counted up to the highest index, so that an array may start from 0 or from 1.
  parts=$((SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN + 1))
  set -- "$@" --part "$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))/$parts"
fi
srun fairswae study "$@"
