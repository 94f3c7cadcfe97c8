"""`[sampling] tolerance`: few cells, a law that interpolates them, and a sampling mesh that follows it.

`run` does it all. `variables` finds what the cell depends on, `growth` builds and checks the law over those,
and `meshing` fits the store's polynomials to it. docs/accuracy.md has the method.
"""
