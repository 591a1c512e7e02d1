"""`bgsep evaluate`: run a method on labelled sequences, and score it as CDnet and SBI do."""
