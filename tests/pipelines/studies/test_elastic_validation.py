import numpy as np
from pytest import approx

from pipelines.studies.validation.elastic import compare_elastic


def test_a_plate_with_graded_holes_converges_to_its_full_solve_at_first_order():
    coarse, fine = compare_elastic((3, 6), 16, divisions=12, voxels=48)
    # With so few periods, the term in ε² still adds to the rate.
    assert 1 < np.log2(coarse.displacement / fine.displacement) < 1.5
    assert np.log2(coarse.compliance / fine.compliance) == approx(1, abs=0.25)
    assert fine.coarser < fine.displacement / 3
    assert fine.displacement < 0.035
    assert fine.solid_stress < 0.05 < 0.3 < fine.mean_stress
