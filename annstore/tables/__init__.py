"""Tables in and out. Rows pass each stage once.

In:  `readers` give chunks of Arrow or NumPy columns, `roles` says which column is which, and
     `assembly` turns chunks into batches of numbers, for each of the `parts`. `sources` joins them all.
Out: `stored` makes numbers and kept columns into a table again, and `output` streams and writes it.
"""
