"""The search-then-poll loop, its mesh and its barrier. Nothing here knows a concrete search."""
