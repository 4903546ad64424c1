"""From a DEM or check matrix to merged errors, bases, colours and projections."""
