"""Turning a live feed's messages into ticks. A new message format goes here; nothing here opens a feed.

Start at `decoder.py`, which turns records into the columns of `arrivals.py`. A record is any object with a `key`, a
`value`, `headers`, a `topic`, an `offset` and a `timestamp`.

A message format is a module like `avro.py`, with a function `reader_for`. Name it in `framing.py`, and among the
choices of `format` in `settings/kafka.py`.
"""
