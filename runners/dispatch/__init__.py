"""What each asset does in each period of delivery, knowing only what has been measured so far."""
