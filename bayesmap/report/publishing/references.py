"""The works that a paragraph on methods may cite, each under its citation in the text."""

REFERENCES = {
    "Abril-Pla et al. 2023": "Abril-Pla O et al. (2023). PyMC: a modern, and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science 9: e1516.",
    "Besag 1974": "Besag J (1974). Spatial interaction and the statistical analysis of lattice systems. Journal of "
    "the Royal Statistical Society B 36: 192-236.",
    "Besag et al. 1991": "Besag J, York J, Mollié A (1991). Bayesian image restoration, with two applications in "
    "spatial statistics. Annals of the Institute of Statistical Mathematics 43: 1-20.",
    "Eilers and Marx 1996": "Eilers PHC, Marx BD (1996). Flexible smoothing with B-splines and penalties. "
    "Statistical Science 11: 89-121.",
    "Fay and Herriot 1979": "Fay RE, Herriot RA (1979). Estimates of income for small places: an application of "
    "James-Stein procedures to census data. Journal of the American Statistical Association 74: 269-277.",
    "Gasparrini et al. 2010": "Gasparrini A, Armstrong B, Kenward MG (2010). Distributed lag non-linear models. "
    "Statistics in Medicine 29: 2224-2234.",
    "Hoffman and Gelman 2014": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively setting path lengths "
    "in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15: 1593-1623.",
    "Knorr-Held 2000": "Knorr-Held L (2000). Bayesian modelling of inseparable space-time variation in disease "
    "risk. Statistics in Medicine 19: 2555-2567.",
    "Knorr-Held and Best 2001": "Knorr-Held L, Best NG (2001). A shared component model for detecting joint and "
    "selective clustering of two diseases. Journal of the Royal Statistical Society A 164: 73-85.",
    "Knorr-Held and Raßer 2000": "Knorr-Held L, Raßer G (2000). Bayesian detection of clusters and discontinuities "
    "in disease maps. Biometrics 56: 13-21.",
    "Leroux et al. 2000": "Leroux BG, Lei X, Breslow N (2000). Estimation of disease rates in small areas: a new "
    "mixed model for spatial dependence. In Statistical Models in Epidemiology, the Environment, and Clinical "
    "Trials, 179-191. Springer.",
    "Lewandowski et al. 2009": "Lewandowski D, Kurowicka D, Joe H (2009). Generating random correlation matrices "
    "based on vines and extended onion method. Journal of Multivariate Analysis 100: 1989-2001.",
    "Lindgren et al. 2011": "Lindgren F, Rue H, Lindström J (2011). An explicit link between Gaussian fields and "
    "Gaussian Markov random fields: the stochastic partial differential equation approach. Journal of the Royal "
    "Statistical Society B 73: 423-498.",
    "Orozco-Acosta et al. 2021": "Orozco-Acosta E, Adin A, Ugarte MD (2021). Scalable Bayesian modelling for "
    "smoothing disease risks in large spatial data sets using INLA. Spatial Statistics 41: 100496.",
    "Riebler et al. 2016": "Riebler A, Sørbye SH, Simpson D, Rue H (2016). An intuitive Bayesian spatial model for "
    "disease mapping that accounts for scaling. Statistical Methods in Medical Research 25: 1145-1165.",
    "Rue and Held 2005": "Rue H, Held L (2005). Gaussian Markov Random Fields: Theory and Applications. "
    "Chapman & Hall.",
    "Simpson et al. 2017": "Simpson D, Rue H, Riebler A, Martins TG, Sørbye SH (2017). Penalising model component "
    "complexity: a principled, practical approach to constructing priors. Statistical Science 32: 1-28.",
    "Vehtari et al. 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). Rank-normalization, "
    "folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16: 667-718.",
    "Wood 2003": "Wood SN (2003). Thin plate regression splines. Journal of the Royal Statistical Society "
    "B 65: 95-114.",
}
