"""Input files, read into exact frames whose order never depends on the order of the input.

`reader.read_dataset` is the way in. It finds and unpacks the files (`files`), splits each into a
`Table` of text (`formats`), lets the layout that its header shows parse that table (`layouts`), and
joins the results into one `Dataset` (`merge`).
"""
