"""What a command tells the executor of itself, so that the right device is chosen and checked."""

from typing import NamedTuple


class Workload(NamedTuple):
    """benchmarks/gpu_host.py prints the counts behind each command's."""

    #: The names, in `probes.PROBES`, of every kernel that it may run. None is all of them.
    probes: tuple[str, ...] | None = None
    #: Whether `--device auto` gives it a GPU, if there is one.
    suits_gpu: bool = True
    #: Why, or why not: a clause for the run's first line.
    reason: str = "it can do this job"


ANY_WORK = Workload()
