"""OMNeT++ output vectors, in a .vec file or exported as CSV."""
