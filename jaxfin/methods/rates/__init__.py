"""Lattices, PDEs and simulation when the discounting itself is random."""
