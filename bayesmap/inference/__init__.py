"""Ways to draw from a model's posterior. Each fills the same store of draws."""
