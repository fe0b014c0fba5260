"""The records that the engine publishes, a file per topic, and the outbox that numbers them."""
