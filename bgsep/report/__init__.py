"""What every self-contained HTML report shares: the page, its style, and embedded pictures and plots."""
