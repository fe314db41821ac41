"""The report on a design, as text and as a page."""
