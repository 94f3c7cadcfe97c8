// [0, 2] × [0, 1] × [0, 1]: the plate, drawn out along z, in tetrahedra or in hexahedra and wedges.
Point(1) = {0, 0, 0, 3}; Point(2) = {1, 0, 0, 3}; Point(3) = {2, 0, 0, 3};
Point(4) = {2, 1, 0, 3}; Point(5) = {1, 1, 0, 3}; Point(6) = {0, 1, 0, 3};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
Transfinite Curve{:} = 2; Transfinite Surface{:};
If (Exists(mixed))
  Recombine Surface{1};
  Extrude {0, 0, 1} { Surface{1, 2}; Layers{2}; Recombine; }
Else
  Extrude {0, 0, 1} { Surface{1, 2}; Layers{1}; }
EndIf
e = 0.01;
hot() = Surface In BoundingBox {-e, -e, -e, e, 2, 2};
Physical Volume("left", 1) = {1};
Physical Volume("whole", 2) = {1, 2};
Physical Volume(3) = {2};
Physical Surface("hot", 1) = {hot()};
Physical Surface("ends", 5) = {hot(), Surface In BoundingBox {2 - e, -e, -e, 3, 2, 2}};
Physical Surface("seam", 6) = Surface In BoundingBox {1 - e, -e, -e, 1 + e, 2, 2};
Physical Surface(7) = Surface In BoundingBox {-e, -e, -e, 3, e, 2};
