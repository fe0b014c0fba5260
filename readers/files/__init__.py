"""From a path to rows of text: finding, unpacking and decoding files, whatever they hold."""
