"""From input records to committed outputs: the loop, the inbox, each partition's transactions, recovery.

Trouble with the installation is told in notices, whose kinds are the labels of the metric `curvecast_notices`.
These stand while they last:

- `held`: a market is held. The others are served.
- `blocked`: a producer's transaction is open on an input partition. Only the markets with records behind it wait.
- `topic`: an input topic is missing, or has another partition count. The worker waits.
- `setting`: a topic has a harmful setting.
- `market_file`: a file was faulty at SIGHUP. All the old definitions are kept.

These stand for a day:

- `recreated`: an input topic has a new id, and is read from its start.
- `expired`: inputs were deleted before they were read. The worker goes on from the first that is left.
- `copied`: a copy of the topics was unfinished. The worker goes by the journal.
- `too_large`: an output was left out, or the checkpoint lost its largest markets' lists or status, to fit a topic.
"""
