"""`[sampling] tolerance`: few cells, a law that interpolates them, and a sampling mesh that follows it.

`run` does it all. `variables` finds what the cell depends on, `growth` builds and checks the law over those,
`smoothing` finishes it, `polynomials` and `meshing` fit the store's polynomials to it, and `keeping` puts it
into the store where that is needed. docs/accuracy.md has the method.
"""
