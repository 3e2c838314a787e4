"""The public call that submits a run to Slurm, and the jobs that it starts."""
