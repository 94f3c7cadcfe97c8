"""Whether mpiexec or srun started this process as one of several."""

import os
from collections.abc import Mapping

# Open MPI, MPICH and Intel MPI, MVAPICH, then srun. sbatch sets SLURM_NTASKS, but none of these.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_ranks(environment: Mapping[str, str] = os.environ) -> int:
    for name in _SIZES:
        # The shell of `srun --pty` is a task too, but what is typed there runs alone.
        typed = name.startswith("SLURM") and "SLURM_PTY_PORT" in environment
        if environment.get(name, "").isdecimal() and not typed:
            return max(1, int(environment[name]))
    return 1
