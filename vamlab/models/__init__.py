"""Models, and the one compiled engine behind likelihood, intensity and simulation."""
