"""One reader for each kind of input, all behind `base.Input`."""
