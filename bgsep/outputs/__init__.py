"""The files that a run writes. `table.py` lists the outputs, and `writer.py` says what one is."""
