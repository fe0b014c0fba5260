"""Everything Kafka: the cluster, its topics, and the Faust application that runs a worker."""
