"""One recording over many workers, and going on after a kill. Start at `runner.py`."""
