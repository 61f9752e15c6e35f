"""Trends, goodness of fit, the ranking of models, and findings in words."""
