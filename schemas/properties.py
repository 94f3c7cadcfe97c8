"""The names of the effective properties. Input files are checked with these before numpy is loaded."""

CONDUCTION, ELASTICITY, PERMEABILITY = "conduction", "elasticity", "permeability"
#: The key that gives each in a formula's table or in a phase.
PROPERTY_KEYS = {CONDUCTION: "coefficient", ELASTICITY: "elasticity", PERMEABILITY: "fluid"}
