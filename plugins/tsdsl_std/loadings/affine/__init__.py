"""The Gaussian affine family, and the search for its peaks."""
