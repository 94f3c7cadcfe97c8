"""Where the phases of a cell lie. Nothing here knows what they are made of.

A state is the row of numbers that identifies one cell. Grids are in array order: the last grid axis is y1,
the one before it y2. Everything else, such as positions, normals and lengths, is in the order 1, 2, 3.
"""
