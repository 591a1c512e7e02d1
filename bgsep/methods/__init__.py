"""The ways of separating frames, listed in `table.py`. A method knows no file other than its saved model."""
