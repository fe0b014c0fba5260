"""From input records to committed outputs: the loop, the inbox, each partition's transactions, recovery."""
