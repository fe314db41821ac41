"""The trust-region engine that the local searches share."""
