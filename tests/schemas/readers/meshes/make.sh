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
mesh="gmsh -v 2 block.geo -3"
$mesh -format msh22 -save_parametric -setnumber mixed 1 -o block-22-parametric.msh
$mesh -format msh22 -save_parametric -setnumber mixed 1 -order 2 -bin -o block-22-parametric-binary.msh
$mesh -format msh41 -part 3 -part_ghosts -o block-41-partitioned.msh
$mesh -format msh41 -part 3 -bin -o block-41-partitioned-binary.msh
$mesh -format msh22 -part 3 -bin -o block-22-partitioned-binary.msh
$mesh -format msh22 -part 3 -setnumber Mesh.PartitionOldStyleMsh2 0 -o block-22-partitioned.msh
for version in 22 41; do
    gmsh -v 2 plate.geo -2 -format msh$version -part 2 -part_split -o piece-$version.msh
    rm piece-${version}_2.msh
done
for format in vtk mesh bdf su2 med; do
    $mesh -o block.$format
done
$mesh -setnumber mixed 1 -bin -o block.binary.vtk
