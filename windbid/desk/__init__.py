"""Running a plant unattended: what falls due, the book that records it, and its status."""
