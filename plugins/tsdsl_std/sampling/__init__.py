"""The Gibbs sampler: its blocks, its chains, and their hot loops."""
