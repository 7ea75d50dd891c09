#!/bin/bash
# One large solve by Benders's method, on an MPI rank for each task:
#   sbatch solve.sbatch                                     the case beside this file
#   sbatch --ntasks=64 solve.sbatch big.toml --out result   any arguments of `windbid solve`
#SBATCH --job-name=windbid-solve
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --output=solve-%j.log
# Two minutes before its time is up, the run writes its best bids. Submit it with --resume to go on.
#SBATCH --signal=TERM@120
set -euo pipefail

# Load the site's MPI and your Python environment here, unless the submitting shell has them:
# module load openmpi
# source ~/windbid/.venv/bin/activate

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
[ $# -gt 0 ] || set -- case.toml --out result

# pmi2 suits MPICH and Intel MPI, and pmix suits Open MPI. `srun --mpi=list` shows what the site has.
srun --kill-on-bad-exit --mpi="${SLURM_MPI_TYPE:-pmi2}" windbid solve --method benders "$@"
