"""What a model is: its rows, outcome, terms and priors, and its PyMC form. Nothing here fits one."""
