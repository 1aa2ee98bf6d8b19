"""Defines the database's tables, and the queries on them. Transactions are begun by the callers."""
