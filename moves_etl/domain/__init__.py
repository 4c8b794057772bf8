"""Facts and wording that the built-in plugins share. It is no part of the public API."""
