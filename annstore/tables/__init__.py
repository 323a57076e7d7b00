"""Tables in and out.

In:  `readers` open a source, and give its schema and a fixed sample. From those `plan` decides, once, what
     each column means. `assembly` then applies the plan to each chunk of rows, for each of the `parts`.
     `sources` joins these steps.
Out: `stored` makes numbers and kept columns into a table again, and `output` streams and writes it.
"""
