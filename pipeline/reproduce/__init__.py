"""Published tables and figures beside our results. Each module has a function `study`."""

STUDIES = {
    "renner-scheidegger": "Tables 2, 4, 5 and 6 and Figure 8 of Renner and Scheidegger (2022)",
    "farhi-werning": "The mean wedges by age of Farhi and Werning (2013)",
    "fukushima-waki": "Table 1 and Figures 2 and 3 of Fukushima and Waki (2011)",
    "active-learning": "The examples of Renner and Scheidegger (2022), section 4.3",
    "active-subspaces": "The examples of Kubler and Scheidegger (2019), appendix B",
    "radial-ridge": "Deep active subspaces (Tripathy and Bilionis 2018) in 20 dimensions",
    "borehole": "Deep against linear active subspaces, on the borehole function",
    "ramsey": "Euler errors of four approximations to the Ramsey model, after Kubler (2019)",
    "self-justified": "The forecast errors of Kubler and Scheidegger (2019), section 6",
}
