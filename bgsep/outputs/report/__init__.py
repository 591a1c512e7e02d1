"""The output `report`: one page that shows what a run found.

`series.py` and `gallery.py` each keep a bounded sample of the run as it goes. `writer.py` feeds
them, and at the end fills the page, with the plots of `charts.py`.
"""
