"""The entries of incoming matrices: adding, checking, and finding absent stages."""
