#!/usr/bin/env bash
# One SLURM allocation: the scheduler and the run on its first node, and a worker in each task.
# Activate the environment that has horvel, then pass the arguments of `horvel run`:
#     HORVEL_INTERFACE=ib0 sbatch --ntasks=64 cluster/single-allocation.sbatch INPUT -o flow.zarr
# Without HORVEL_INTERFACE everything listens on loopback, which serves for one node.
# If the time runs out, submit the same line again: the run resumes.
#SBATCH --job-name=horvel
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
set -euo pipefail

interface=${HORVEL_INTERFACE:-lo}
if [ "$interface" = lo ] && [ "$SLURM_JOB_NUM_NODES" -gt 1 ]; then
    echo "Error: this job has several nodes. Set HORVEL_INTERFACE to the network that joins them." >&2
    exit 2
fi
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

# A private folder that all nodes see holds the address and a TLS key for this job alone.
private=$(mktemp -d "$SLURM_SUBMIT_DIR/.horvel-XXXXXX")
trap 'kill $(jobs -p) 2> /dev/null || true; rm -rf "$private"' EXIT
openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=horvel \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2> /dev/null
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$private/cert.pem
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
done

common=(--protocol tls --interface "$interface" --scheduler-file "$private/scheduler.json"
    --no-dashboard --dashboard-address 127.0.0.1:0)
dask scheduler "${common[@]}" --port 0 &
srun dask worker "${common[@]}" --nthreads 1 --memory-limit "${SLURM_MEM_PER_CPU:-2048}MiB" &
horvel run "$@" --scheduler "$private/scheduler.json" --wait-limit 600
