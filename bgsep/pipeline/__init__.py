"""The frame loop, and a whole run built on it: logs, layers and the output folder."""
