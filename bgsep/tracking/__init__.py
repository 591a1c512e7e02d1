"""Objects, tracks and events, from any method's masks. Start at `tracker.py`, or at `analysis.py` for all."""
