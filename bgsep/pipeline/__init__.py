"""The frame loop, and a whole run built on it: its job, outputs, logs and folder."""
