"""Monitoring Kafka topics exactly once. docs/kafka.md explains the design, and `worker/session.py` its steps.

Throughout, a *place* is a topic and a partition's number, as in kafka-python's `TopicPartition`. A `Partition` is the
work and the state that a worker holds for one place.
"""
