"""The polygons in which each site of a 2-D index is the nearest. x comes before y throughout."""
