"""This package holds the public call that submits a run to Slurm, and the code of the jobs that it starts."""
