"""What follows a method's mask. `chain.py` has the table of stages, and `stage.py` says what one is."""
