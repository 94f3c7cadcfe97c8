"""What either way of sampling hands to the store."""

from collections.abc import Sequence
from dataclasses import dataclass

from offline.fit import Fit
from offline.job.zones import Job
from schemas.arrays import Bools
from schemas.inputs.medium import Reconstruction
from schemas.mesh import Mesh
from schemas.store.parts import Samples
from schemas.store.report import RunReport


@dataclass(frozen=True)
class Sampled:
    """`job` has its cells checked. Each zone was fitted with its `options` and its row of `varies`.

    `findings` are the fields of the report that only this way of sampling knows.
    """

    job: Job
    mesh: Mesh
    samples: Samples
    options: Sequence[Reconstruction]
    varies: Bools
    fit: Fit
    findings: RunReport
