"""From a live feed's messages to ticks. A new message format, or a new kind of live source, goes here.

Start at `decoder.py`, which turns records into the columns of `arrivals.py`. Nothing here imports a Kafka client.
A record is any object with a `key`, a `value`, `headers`, a `topic`, an `offset` and a `timestamp`.

- A message format is a module like `avro.py`, with a function `reader_for`. Name it in `framing.py`, and among the
  choices of `format` in `settings/kafka.py`.
- A live source turns what it receives into keys, values and times, with a `Decoder` or with the functions of
  `fields.py`. Whatever holds its connection lives on a higher floor, as `kafka/` does, and drives `storage/ledger.py`.
"""
