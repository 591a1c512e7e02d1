"""The paper's experiments that need no video. `catalogue.py` lists them and writes their files."""
