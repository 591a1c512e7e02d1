"""Draws the scenes that the refiner learns from, and trains it. No real picture is read."""
