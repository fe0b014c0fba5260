"""Everything Kafka: topics, the worker, its clients, the audit and the desk page."""
