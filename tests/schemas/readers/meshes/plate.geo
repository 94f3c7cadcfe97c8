// [0, 2] × [0, 1] in two squares. The right one runs clockwise. Point 7 is in no element.
Point(1) = {0, 0, 0, 1}; Point(2) = {1, 0, 0, 1}; Point(3) = {2, 0, 0, 1};
Point(4) = {2, 1, 0, 1}; Point(5) = {1, 1, 0, 1}; Point(6) = {0, 1, 0, 1};
Point(7) = {5, 5, 0, 1};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
If (Exists(mixed))
  Transfinite Surface{1}; Recombine Surface{1};
EndIf
Physical Surface("left", 1) = {1};
Physical Surface("whole", 2) = {1, 2};
Physical Surface(3) = {2};
Physical Curve("hot", 1) = {6};
Physical Curve("ends", 5) = {6, 3};
Physical Curve("seam", 6) = {7};
Physical Curve(7) = {1, 2};
Physical Point("far", 9) = {7};
