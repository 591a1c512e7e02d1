"""Numba twins. Each has the name, arguments and result of its torch definition one folder up."""
