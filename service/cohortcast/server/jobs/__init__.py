"""Hands stored runs to workers, and watches over the processes in which they compute."""
