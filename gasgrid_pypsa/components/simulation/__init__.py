"""A network as the plain arrays that a simulation needs, read without xarray for speed."""
