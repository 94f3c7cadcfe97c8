"""One module for each experiment, whose `run(study)` yields tables and draws into the study's folder."""

# In the order of the paper.
TITLES = {
    "patches": "Figure 1 and Table 1: patches",
    "perturbation": "The stability lemma: moved sample points",
    "modelling_error": "Figure 2: e(MOD) against Q",
    "rates": "Figure 3: rates in H¹ and L²",
    "fixed_mesh": "Figure 4 and Table 2: the error against Q on a fixed mesh",
    "hmm_ls": "Figure 5: against HMM-LS",
    "l_shape": "Figures 6 and 7: adaptivity on the L-shape",
    "hmm": "Table 3: against HMM",
    "fichera": "Figure 8: adaptivity at the Fichera corner",
    "coefficients": "Figures 9 and 11: the coefficients of Examples 4 and 5",
    "dirichlet": "Dirichlet cells: the error against their size",
    "almost_periodic": "Figure 10 and Table 4: an almost periodic medium",
    "checkerboard": "Table 5 and Figure 12: random cells",
    "ensemble": "Figure 13: the mean error in a random medium",
}
