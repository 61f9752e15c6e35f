"""The compiled likelihood, optimiser and simulator, and the objects that feed them."""
