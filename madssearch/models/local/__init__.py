"""Models of the points near a centre, with exact gradients."""
