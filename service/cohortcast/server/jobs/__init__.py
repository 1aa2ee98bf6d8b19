"""Hands stored runs to workers."""
