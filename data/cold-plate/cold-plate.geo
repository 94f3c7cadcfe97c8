// A cold plate: a core of lattice in a solid case, open at both ends, with two chips below. Metres.
// gmsh -3 cold-plate.geo writes cold-plate.msh; add -clscale 0.5 for elements of half the size.
SetFactory("OpenCASCADE");

length = 0.048;  width = 0.03;  height = 0.012;    // of the core
base = 0.0015;   wall = 0.001;                     // of the case
chip = 0.01;

Box(1) = {0, 0, 0, length, width, height};
Box(2) = {0, -wall, -base, length, width + 2*wall, base + height + wall};
Rectangle(100) = {0.008, 0.004, -base, chip, chip};
Rectangle(101) = {0.030, 0.016, -base, chip, chip};
BooleanFragments{ Volume{1, 2}; Surface{100, 101}; Delete; }{}

gap = 1e-5;
skin() = Volume{:};
skin() -= {1};
Physical Volume("core") = {1};
Physical Volume("case") = {skin()};
Physical Surface("chips") = {100, 101};
Physical Surface("inlet") = Surface In BoundingBox{-gap, -gap, -gap, gap, width + gap, height + gap};
Physical Surface("outlet") = Surface In BoundingBox{length - gap, -gap, -gap, length + gap, width + gap, height + gap};
Physical Surface("lid") = Surface In BoundingBox{-1, -1, height + wall - gap, 1, 1, 1};
Physical Surface("side") = Surface In BoundingBox{-1, -1, -1, 1, gap - wall, 1};

Mesh.MeshSizeMax = 0.004;
MeshSize{ PointsOf{ Surface{100, 101}; } } = 0.0025;
