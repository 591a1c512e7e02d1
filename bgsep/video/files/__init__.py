"""Video files: their tracks, rates, damage and sound."""
