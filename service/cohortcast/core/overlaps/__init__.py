"""Find, by arithmetic, the values of a key that hold the people of others. Reading and runs share it."""
