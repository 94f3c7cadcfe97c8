"""Writes the .vtu files in this folder again. They come from VTK 9.7, so that the tests need no VTK.

Each is [0, 2] × [0, 1] × [0, 1] in 2 × 2 × 1 voxels, with density = 1 + x + 2y + 3z at the points.
"""

import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk

image = vtk.vtkImageData(dimensions=(3, 3, 2), spacing=(1, 0.5, 1))
points = np.array([image.GetPoint(index) for index in range(18)])
for data, name, values in (
    (image.GetPointData(), "density", 1 + points @ [1, 2, 3]),
    (image.GetCellData(), "Region", np.array([1, 2, 1, 2], dtype=np.int32)),
    (image.GetCellData(), "fibre", np.array([[3, 4, 0], [0, 0, -2]] * 2, dtype=np.float32)),
):
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    data.AddArray(array)
grid = vtk.vtkAppendFilter()
grid.AddInputData(image)
pieces = vtk.vtkExtractUnstructuredGridPiece(input_connection=grid.GetOutputPort(), create_ghost_cells=False)

for name, options in {
    "ascii": {"data_mode": 0},
    "inline": {"data_mode": 1, "compressor": None},
    "appended-zlib": {"block_size": 64},
    "raw": {"encode_appended_data": False, "compressor": None, "header_type": 64},
    "raw-lzma-big-endian": {"encode_appended_data": False, "compressor_type": 3, "byte_order": 0},
    "pieces": {"number_of_pieces": 2},
}.items():
    source = pieces if name == "pieces" else grid
    writer = vtk.vtkXMLUnstructuredGridWriter(file_name=f"voxels-{name}.vtu", **options)
    writer.SetInputConnection(source.GetOutputPort())
    writer.Write()
