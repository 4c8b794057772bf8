"""How MOVES runs fit together: what time they cover, where they overlap, and what they lack."""
