"""A spec compiled with its data: the likelihood, its score, and what follows from them."""
