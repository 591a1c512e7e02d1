"""What is measured from tracks: distances, crossings, visits and the heat map. Start at `following.py`."""
