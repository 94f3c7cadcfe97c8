"""`[sampling] tolerance`: few cells, a surrogate of them, and a sampling mesh chosen to follow it.

`tolerance` runs it all. `variables` finds what the cell depends on, `growth` builds and checks the surrogate
over those, and `meshing` fits the store's polynomials to it. docs/tolerance.md has the method.
"""
