"""The exchanges' own formats, a file each."""
