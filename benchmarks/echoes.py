"""What the worker is measured against: programs that move records exactly once and compute nothing."""

import os
import sys

RECORDS_PER_DAY = 48


def bare(bootstrap, prefix, size):
    """Answer each forecast with a day's worth of records, in one transaction with its offset, on librdkafka."""
    from confluent_kafka import Consumer, Producer, TopicPartition

    common = {"bootstrap.servers": bootstrap}
    consumer = Consumer(common | {"group.id": prefix, "auto.offset.reset": "earliest", "enable.auto.commit": False})
    producer = Producer(common | {"transactional.id": prefix})
    producer.init_transactions()
    consumer.subscribe([f"{prefix}.forecasts"])
    value = os.urandom(int(size))
    while True:
        if message := consumer.poll(1):
            producer.begin_transaction()
            for _ in range(RECORDS_PER_DAY):
                producer.produce(f"{prefix}.distributions", value, message.key())
            place = TopicPartition(message.topic(), message.partition(), message.offset() + 1)
            producer.send_offsets_to_transaction([place], consumer.consumer_group_metadata())
            producer.commit_transaction()


def quix(bootstrap, prefix, target):
    """Parse every input record, and write it to one topic."""
    from quixstreams import Application

    app = Application(
        bootstrap,
        consumer_group=target,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=0.5,
        producer_extra_config={"message.max.bytes": 2**24, "compression.type": "zstd"},
    )
    output = app.topic(f"{target}.journal")
    for kind in ("forecasts", "curves", "prices"):
        app.dataframe(app.topic(f"{prefix}.{kind}")).to_topic(output)
    app.run()


if __name__ == "__main__":
    {"bare": bare, "quix": quix}[sys.argv[1]](*sys.argv[2:])
