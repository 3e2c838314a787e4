#!/bin/bash
# One store from a job array of PBS Pro or Grid Engine. Copy this file and adapt it; the 20 stands in three places.
#   qsub array.sh
# When the jobs have ended, this computes whatever they have left, and the apertures:
#   radioeff run my-array.toml -o my.zarr
#PBS -J 1-20
#PBS -l select=1:ncpus=1:mem=2GB,walltime=01:00:00
#$ -t 1-20
#$ -l h_rt=01:00:00 -cwd -S /bin/bash

cd "${PBS_O_WORKDIR:-.}" || exit
# source .venv/bin/activate
radioeff run my-array.toml -o my.zarr --threads 1 --part "${PBS_ARRAY_INDEX:-$SGE_TASK_ID}/20"
