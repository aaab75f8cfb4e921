#!/bin/bash
# One training run, which carries on by itself whenever SLURM requeues or preempts it.
#
#   sbatch --nodes=2 --ntasks-per-node=4 --gpus-per-node=4 --time=4:00:00 slurm/fit.sbatch --config cifar10
#
# Activate the environment that has fairswae first. What follows the script's name goes to `fairswae fit`.
#SBATCH --job-name=fairswae
#SBATCH --requeue
#SBATCH --open-mode=append
# Two minutes before the time limit, the run saves and puts itself back in the queue.
#SBATCH --signal=USR1@120

srun fairswae fit "$@"
