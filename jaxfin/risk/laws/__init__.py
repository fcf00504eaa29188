"""Probability laws for the number and the size of losses."""
