#!/bin/sh
# Writes the meshes in this folder again. They come from gmsh 4.15.2, so that the tests need no gmsh.
set -e
for part in "plate -2" "block -3"; do
    set -- $part
    mesh="gmsh -v 2 $1.geo $2"
    $mesh -format msh41 -o "$1-41.msh"
    $mesh -format msh22 -o "$1-22.msh"
    $mesh -format msh41 -bin -order 2 -save_parametric -o "$1-41-binary-order2.msh"
    $mesh -format msh22 -bin -order 2 -o "$1-22-binary-order2.msh"
    $mesh -format msh41 -setnumber mixed 1 -save_all -o "$1-41-mixed.msh"
    $mesh -order 2 -setnumber Mesh.SaveGroupsOfNodes 1 -o "$1-order2.inp"
done
