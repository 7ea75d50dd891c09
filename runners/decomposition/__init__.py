"""What the methods that split a tree have in common: each rank's portion, the best bids, and checkpoints."""
