"""One module or package per command. Each reads, calls and writes, and none imports another."""
