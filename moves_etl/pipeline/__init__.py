"""Plans and runs a job: read, transform, check, write."""
