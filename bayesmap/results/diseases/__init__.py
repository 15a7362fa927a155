"""What a fit of several diseases gives: their correlations, the parts of their maps, and joint probabilities."""
