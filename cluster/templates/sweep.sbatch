#!/bin/bash
# A sweep that outlives your login. This small job holds Dask's scheduler, and submits the workers' jobs
# that slurm.toml describes:
#   sbatch sweep.sbatch                                                 the case beside this file
#   sbatch sweep.sbatch my.toml --vary risk.weight=0:1:0.1 --out sweep  any arguments of `windbid sweep`
#SBATCH --job-name=windbid-sweep
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=08:00:00
#SBATCH --output=sweep-%j.log
# Two minutes before its time is up, the sweep cancels its workers and writes what it has.
# Submit it again to do the rest.
#SBATCH --signal=B:TERM@120
set -euo pipefail

# Load your Python environment here, unless the submitting shell has it:
# source ~/windbid/.venv/bin/activate

[ $# -gt 0 ] || set -- case.toml --vary battery.main.power_mw=2:8:2 --out sweep

exec windbid sweep --cluster slurm.toml "$@"
