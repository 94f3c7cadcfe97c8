// A round block of lattice on a solid plate, heated by a chip from below. Metres.
// gmsh -3 heat-sink.geo writes heat-sink.msh; add -clscale 0.5 for elements of half the size.
SetFactory("OpenCASCADE");

radius = 0.03;  height = 0.04;     // of the lattice
side = 0.066;   thickness = 0.005; // of the plate
chip = 0.016;

Cylinder(1) = {0, 0, 0, 0, 0, height, radius};
Box(2) = {-side/2, -side/2, -thickness, side, side, thickness};
Rectangle(100) = {-chip/2, -chip/2, -thickness, chip, chip};
// Without this the three would touch but share no nodes, and no heat would cross.
BooleanFragments{ Volume{1, 2}; Surface{100}; Delete; }{}

gap = 1e-5;
heated() = Surface In BoundingBox{-chip, -chip, -thickness - gap, chip, chip, -thickness + gap};
below() = Surface In BoundingBox{-side, -side, -thickness - gap, side, side, -thickness + gap};
open() = Abs(CombinedBoundary{ Volume{1, 2}; });
open() -= below();
below() -= heated();

Physical Volume("lattice") = {1};
Physical Volume("base") = {2};
Physical Surface("chip") = {heated()};
Physical Surface("underside") = {below()};
Physical Surface("air") = {open()};

Mesh.MeshSizeMax = 0.007;
Mesh.MeshSizeFromCurvature = 36;
MeshSize{ PointsOf{ Surface{heated()}; } } = 0.002;
