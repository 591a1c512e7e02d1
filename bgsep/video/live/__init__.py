"""Cameras, pipes and network addresses."""
