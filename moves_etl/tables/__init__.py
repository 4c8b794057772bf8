"""Tables in every form that we read or write. It is no part of the public API."""
