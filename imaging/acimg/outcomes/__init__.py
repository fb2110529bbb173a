"""What the commands that work on several results return, and how their folders are opened again."""
