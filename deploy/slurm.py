"""Score a study on SLURM jobs that dask-jobqueue submits, and cancels at the end.

    pip install ".[cluster]" dask-jobqueue
    python deploy/slurm.py /shared/cohort /shared/results

Run it where the nodes can reach it, and from an environment that they share. If the jobs run out
of time, stop it and run it again: it goes on from what was finished.
"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import ictal

JOBS = 4
#: Add your site's `queue`, `account` and `interface`.
EACH_JOB = {"cores": 16, "processes": 4, "memory": "16GiB", "walltime": "02:00:00"}
DEVICE = "cpu"
# For GPUs, a job has one GPU and one process:
# EACH_JOB |= {"cores": 4, "processes": 1, "job_extra_directives": ["--gres=gpu:1"]}
# DEVICE = "cuda"


def main(inputs: str, output: str) -> None:
    with SLURMCluster(**EACH_JOB) as cluster, Client(cluster) as client:
        print(cluster.job_script())
        cluster.scale(jobs=JOBS)
        client.wait_for_workers(1)  # the others join as the queue lets them
        ictal.score(inputs, output, device=DEVICE)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
