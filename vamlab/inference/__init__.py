"""Fitting, and everything that is computed from a fit."""
