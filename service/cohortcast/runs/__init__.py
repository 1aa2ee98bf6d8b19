"""A run from its request to its result, the same in the library and in the server."""
