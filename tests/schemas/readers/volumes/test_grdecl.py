import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from schemas.errors import InputError, collecting
from schemas.readers.volumes import read_volume

GRID = "DIMENS\n3 2 2 /\nDX\n12*10 /\nDYV\n2*20 /\nDZ\n12*2 /\nTOPS\n6*100 /\n"
PERMX = "PERMX\n1 2 3 4 5 6 7 8 9 10 11 12 /\n"
K = np.arange(1.0, 13).reshape(2, 2, 3)


@pytest.fixture
def read(saved):
    def run(text, field=None, lower=(0, 0, 100), upper=(30, 40, 104)):
        return read_volume(saved("a.GRDECL", text), (np.array(lower), np.array(upper)), field, "x1-last")[0]

    return run


def corner_points(i=(10, 0), j=(0, 20), lean=0, throw=0, levels=(100, 102, 102, 104)):
    tops = [a * np.array(i) + b * np.array(j) + 5e5 for b in range(3) for a in range(4)]
    pillars = "\n".join(f"{x} {y} 90 {x + lean} {y} 120" for x, y in tops)
    depths = " ".join(f"23*{level} {level + throw}" for level in levels)
    return f"SPECGRID\n3 2 2 1 F /\nCOORD\n{pillars}\n/\nZCORN\n{depths} /\n"


def test_comments_repeats_and_included_files_are_read(read, saved):
    saved("rock--s.inc", "permx -- in mD / not m²\n 2*1.5D0 3 -- 4 5\n 9*.25/ the end 7\n")
    text = "-- it's a box\nPINCH\n/\nNOECHO\nMAPUNITS\n'METRES' /\n" + corner_points()
    with collecting() as notes:
        values = read(text + "SATNUM\n12*1 /\nMULTZ\n12*1 /\nINCLUDE\n './rock--s.inc' /\nECHO\n")
    assert values.ravel().tolist() == [1.5, 1.5, 3, *[0.25] * 9] and not notes


def test_edits_apply_in_their_order_and_boxes(read):
    edits = """COPY
        PERMX PERMY /
        'PERMX' 'PERMZ' /
        /
        MULTIPLY
        PERMZ 0.1 4* 2 2 /
        PERMY 2 /
        /
        BOX
        1 1 1 2 1 1 /
        PERMX
        50 1* /
        ADD
        PERMY 100 /
        /
        ENDBOX
        EQUALS
        ACTNUM 0 3 3 2 2 2 2 /
        NTG 0.5 2 2 1 1 1 1 /
        /
        MAXVALUE
        PERMY 103 /
        /
        """
    x, y, z = np.moveaxis(read(GRID + PERMX + edits), -1, 0).reshape(3, -1)
    assert_allclose(x, [50, 1, 3, 4, 5, 6, 7, 8, 9, 10, 11, 0])
    assert_allclose(y, [101, 1, 3, 103, 5, 6, 14, 16, 18, 20, 22, 0])
    assert_allclose(z, [1, 2, 3, 4, 5, 6, 0.7, 0.8, 0.9, 1, 1.1, 0])


def test_another_array_can_be_named_and_blocks_without_pores_are_inactive(read):
    text = GRID + PERMX + "PORO\n0 11*0.2 /\n"
    assert read(text, "poro").ravel().tolist() == [0, *[0.2] * 11]
    assert read(text).ravel()[:2].tolist() == [0, 2]


def test_a_permeability_that_is_named_is_edited_alike(read):
    assert_array_equal(read(GRID + PERMX + "NTG\n12*0.5 /", "PERMX")[..., 0], K / 2)
    with pytest.raises(InputError, match="MULTX scales"):
        read(GRID + PERMX + "MULTX\n12*0.5 /", "PERMX")


def test_the_domain_says_whether_x3_is_depth_or_height(read):
    with collecting() as notes:
        assert_array_equal(read(GRID + PERMX)[..., 0], K)
        assert_array_equal(read(GRID + PERMX, None, (0, 0, -104), (30, 40, -100))[..., 0], K[::-1])
        assert not notes
        assert_array_equal(read(GRID + PERMX, None, (0, 0, 0), (30, 40, 4))[..., 0], K)
        read(GRID + PERMX, None, (0, 0, 100), (40, 30, 104))
    assert "x3 is taken as depth" in notes[0] and "sides (10, 20, 2)" in notes[1]


def test_the_grids_axes_and_permeabilities_follow_its_coordinates(read):
    assert_array_equal(read(corner_points(j=(0, -20)) + PERMX)[..., 0], K[:, ::-1])
    with collecting() as notes:
        values = read(corner_points(i=(0, 10), j=(20, 0)) + PERMX + "PERMY\n12*77 /\n", upper=(40, 30, 104))
    assert_array_equal(values[..., 1], K.swapaxes(1, 2))
    assert (values[..., 0] == 77).all() and notes == ["'a.GRDECL' has no PERMZ, so PERMX stands for it."]


def test_layers_of_unequal_thickness_keep_their_shares(read):
    assert_array_equal(
        read(corner_points(levels=(100, 101.6, 101.6, 104)) + PERMX)[..., 0], K[[0, 0, 1, 1, 1]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (corner_points(lean=1) + PERMX, "corner-point grid: its pillars lean"),
        (corner_points(throw=0.5) + PERMX, "corner-point grid: its layers dip"),
        (corner_points(levels=(100, 101, 102, 104)) + PERMX, "corner-point"),
        (corner_points(levels=(100, 100, 100, 104)) + PERMX, "corner-point"),
        (corner_points(j=(5, 20)) + PERMX, "not perpendicular"),
        (corner_points(levels=(100, 100.0001, 100.0001, 104)) + PERMX, "along K are no multiples"),
        (GRID.replace("6*100", "5*100 101") + PERMX, "corner-point"),
        (GRID.replace("12*10", "11*10 5") + PERMX, "corner-point"),
        (GRID + PERMX + "MULTZ\n6*0 6*1 /", "MULTZ scales the flow"),
        (GRID + PERMX + "MULTIPLY\nTRANX 2 /\n/", "TRANX is not supported"),
        (GRID + PERMX + "MULTFLT\n'F1' 0.1 /\n/", "MULTFLT is not supported"),
        (GRID + PERMX + "OPERATE\nPERMZ 6* MULTX PERMX 2 /\n/", "OPERATE.*not supported"),
        (GRID + PERMX + "MULTIPLY\nPERMZ 2 /\n/", "PERMZ has no values yet"),
        (GRID + PERMX + "ADD\nPERMX 1 1 1 4* /\nPERMX 1 4* 1 1 /\n/", "partly left out"),
        (GRID + PERMX + "BOX\n1 4 1 1 1 1 /", "no part of the grid"),
        (GRID + "PERMX\n11*1 /", "PERMX: it has 11 values, not 12"),
        (GRID + "PERMX\n11*1 1* /", r"PERMX is not given in the block \[3, 2, 2\]"),
        (GRID + "PERMX\n12*1", "not closed by a slash"),
        (GRID + "PORO\n12*1 /", "no array 'PERMX'"),
        (PERMX, "SPECGRID or DIMENS"),
        ("INCLUDE\n'a.GRDECL' /", "without end"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_cannot_be_honoured_is_refused_by_name(text, message, read):
    with pytest.raises(InputError, match=f"a.GRDECL.*{message}"):
        read(text)
