"""The library: one call for each command. The commands build their jobs from flags, and these from arguments."""
