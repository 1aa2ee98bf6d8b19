"""The service around the library: HTTP, transactions and the queue."""
