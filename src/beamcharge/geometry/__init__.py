"""Geometry that knows nothing of a site: projections, neighbours, walls, shortest paths, tours and driving times."""
