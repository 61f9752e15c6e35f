"""Posteriors: priors, the sampler, and the answers that allow for what the data leave unknown."""
