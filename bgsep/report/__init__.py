"""What the reports share: the HTML page and its style, embedded pictures and plots, and CSV tables."""
