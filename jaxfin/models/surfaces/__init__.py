"""Surfaces of implied vol, and the local vol that they imply."""
