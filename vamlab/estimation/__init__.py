"""Fits, profiles, intervals and the bootstrap."""
