"""What is worked out from a stored result when it is asked for, and is never stored."""
