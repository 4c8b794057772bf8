"""What MOVES runs cover and weigh. The transforms and the checks build on it, and it imports neither."""
