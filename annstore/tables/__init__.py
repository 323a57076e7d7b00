"""Tables in and out. Rows pass each stage once.

In:  `readers` give chunks of Arrow or NumPy columns, `roles` says which column is which, and `parts`
     turns chunks into batches of numbers. `sources` joins the three.
Out: `stored` makes numbers and kept columns into a table again, and `output` streams and writes it.
"""
