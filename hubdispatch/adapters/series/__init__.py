"""Series from files and replies, in stages that `reader` runs for a `source`.

`formats` turns bytes into a `table` of cells, with the conventions of its maker. `stamps` and
`numbers` give the cells their meaning, and `intervals` or `meters` make a `Series` of them.
"""
