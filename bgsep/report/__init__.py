"""What the reports and demos share: the HTML page, and the plot style.

They are two modules so that a page with no plots does not load matplotlib.
"""
