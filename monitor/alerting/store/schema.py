"""The database's schema, as migrations. Add new ones at the end; never change one that has been released.

`received`, `opened` and the like are seconds on the wall clock. A tick's own time is in nanoseconds.
A severity is 0, 1 or 2 for info, warning or critical.

The tables whose names do not say what they hold:

    monitors  the snapshots and the journal of the service's own windows
    requests  the reply that was given under each Idempotency-Key
    offsets   the next offset to read in each Kafka partition
    recent    the latest batches of estimates, until they are folded into `history`; `layouts` names their columns
    told      what each receiver has been told of each incident; the `sent_` columns say what was delivered
    news      what a receiver is yet to be told, until that is made into notifications
    mentions  which incidents each notification is about
    probe     room for a trial write, which shows whether a failure has passed
"""

APPLICATION_ID = 0x54524D64

MIGRATIONS = (
    """
    CREATE TABLE monitors (name BLOB PRIMARY KEY, value BLOB NOT NULL);
    CREATE TABLE requests (key TEXT PRIMARY KEY, digest BLOB NOT NULL, reply BLOB NOT NULL, received REAL NOT NULL);
    CREATE INDEX requests_by_age ON requests (received);
    CREATE TABLE offsets (topic TEXT, partition INTEGER, next INTEGER NOT NULL, PRIMARY KEY (topic, partition));

    CREATE TABLE series (
        id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT NOT NULL, tail TEXT NOT NULL, kind TEXT NOT NULL,
        source TEXT NOT NULL, tick INTEGER NOT NULL, status TEXT NOT NULL, nearness REAL,
        received REAL NOT NULL, arrivals INTEGER NOT NULL, longest_gap REAL NOT NULL,
        base_tick INTEGER NOT NULL, base_gamma REAL, base_k REAL, rows_written INTEGER NOT NULL,
        UNIQUE (key, tail)
    );
    CREATE TABLE layouts (id INTEGER PRIMARY KEY, names TEXT NOT NULL UNIQUE);
    CREATE TABLE history (
        series INTEGER NOT NULL, last_row INTEGER NOT NULL, layout INTEGER NOT NULL,
        times BLOB NOT NULL, numbers BLOB NOT NULL, PRIMARY KEY (series, last_row)
    );

    CREATE TABLE alerts (
        number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, key TEXT NOT NULL, tail TEXT NOT NULL,
        tick INTEGER NOT NULL, measure TEXT NOT NULL, level REAL NOT NULL, severity INTEGER NOT NULL,
        incident INTEGER, received REAL NOT NULL, message BLOB NOT NULL
    );
    CREATE INDEX alerts_by_key ON alerts (key, number);
    CREATE INDEX alerts_by_incident ON alerts (incident) WHERE incident IS NOT NULL;
    CREATE INDEX alerts_by_age ON alerts (received);

    CREATE TABLE incidents (
        id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT NOT NULL, kind TEXT NOT NULL, severity INTEGER NOT NULL,
        summary TEXT NOT NULL, alert BLOB, events INTEGER NOT NULL, opened REAL NOT NULL, latest REAL NOT NULL,
        resolved REAL, acknowledged REAL, acknowledged_by TEXT, routed INTEGER NOT NULL
    );
    CREATE UNIQUE INDEX one_open_incident ON incidents (key, kind) WHERE resolved IS NULL;
    CREATE INDEX incidents_to_route ON incidents (id) WHERE NOT routed;
    CREATE INDEX incidents_by_end ON incidents (resolved);
    CREATE TABLE silences (
        id INTEGER PRIMARY KEY AUTOINCREMENT, pattern TEXT NOT NULL, comment TEXT NOT NULL, author TEXT NOT NULL,
        created REAL NOT NULL, expires REAL NOT NULL
    );

    CREATE TABLE told (
        incident INTEGER NOT NULL REFERENCES incidents ON DELETE CASCADE, receiver TEXT NOT NULL,
        severity INTEGER NOT NULL, PRIMARY KEY (incident, receiver)
    );
    CREATE TABLE news (
        id INTEGER PRIMARY KEY AUTOINCREMENT, receiver TEXT NOT NULL, event TEXT NOT NULL, incident BLOB NOT NULL,
        created REAL NOT NULL
    );
    CREATE INDEX news_by_receiver ON news (receiver, id);
    CREATE TABLE notifications (
        number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, receiver TEXT NOT NULL, type TEXT NOT NULL,
        title TEXT NOT NULL, state TEXT NOT NULL, attempts INTEGER NOT NULL, error TEXT, created REAL NOT NULL,
        queued REAL NOT NULL, due REAL NOT NULL, body BLOB NOT NULL
    );
    CREATE INDEX notifications_by_state ON notifications (state, receiver, number);
    CREATE INDEX notifications_by_age ON notifications (receiver, created);
    """,
    """
    CREATE TABLE recent (
        id INTEGER PRIMARY KEY, layout INTEGER NOT NULL, series BLOB NOT NULL, rows BLOB NOT NULL, changes BLOB NOT NULL
    );
    CREATE TABLE probe (filling BLOB);
    ALTER TABLE series ADD COLUMN signs BLOB;
    ALTER TABLE series ADD COLUMN pauses BLOB;

    ALTER TABLE incidents ADD COLUMN pages INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE incidents ADD COLUMN holds INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE incidents ADD COLUMN paged_size REAL DEFAULT 0;
    ALTER TABLE incidents ADD COLUMN first_tick INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE incidents ADD COLUMN resolution TEXT;
    UPDATE incidents SET holds = kind = 'silent_feed',
        paged_size = coalesce(json_extract(CAST(alert AS TEXT), '$.loss'), 0) WHERE resolved IS NULL;

    ALTER TABLE told ADD COLUMN pages INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE told ADD COLUMN paged REAL;
    ALTER TABLE told ADD COLUMN remind REAL;
    ALTER TABLE told ADD COLUMN sent_severity INTEGER;
    ALTER TABLE told ADD COLUMN sent_pages INTEGER;
    UPDATE told SET sent_severity = severity, sent_pages = 1;
    CREATE INDEX told_to_remind ON told (remind) WHERE remind IS NOT NULL;
    ALTER TABLE notifications ADD COLUMN sending INTEGER NOT NULL DEFAULT 0;
    """,
    """
    CREATE TABLE books (name TEXT PRIMARY KEY, message BLOB NOT NULL);

    ALTER TABLE silences ADD COLUMN starts REAL;
    UPDATE silences SET starts = created;

    -- The tick's time in seconds, or that of its receipt if it has none.
    ALTER TABLE alerts ADD COLUMN moment REAL;
    UPDATE alerts SET moment = coalesce(
        round((julianday(json_extract(CAST(message AS TEXT), '$.time')) - 2440587.5) * 86400, 3), received
    );
    CREATE INDEX alerts_by_moment ON alerts (key, moment);

    CREATE TABLE timeline (
        id INTEGER PRIMARY KEY, incident INTEGER NOT NULL REFERENCES incidents ON DELETE CASCADE, time REAL NOT NULL,
        event TEXT NOT NULL, severity INTEGER, author TEXT, text TEXT NOT NULL
    );
    CREATE INDEX timeline_by_incident ON timeline (incident);
    INSERT INTO timeline SELECT NULL, id, opened, 'opened', NULL, NULL, '' FROM incidents;
    INSERT INTO timeline SELECT NULL, id, acknowledged, 'acknowledged', NULL, acknowledged_by, '' FROM incidents
        WHERE acknowledged IS NOT NULL;

    CREATE TABLE mentions (
        incident INTEGER NOT NULL REFERENCES incidents ON DELETE CASCADE,
        notification INTEGER NOT NULL REFERENCES notifications ON DELETE CASCADE, PRIMARY KEY (incident, notification)
    ) WITHOUT ROWID;
    CREATE INDEX mentions_by_notification ON mentions (notification);
    INSERT OR IGNORE INTO mentions SELECT incidents.id, number
        FROM notifications, json_each(CAST(body AS TEXT), '$.incidents') AS each
        JOIN incidents ON incidents.id = json_extract(each.value, '$.id');

    ALTER TABLE incidents ADD COLUMN resolved_by TEXT;
    ALTER TABLE incidents ADD COLUMN excerpt_due REAL;
    CREATE INDEX incidents_to_excerpt ON incidents (excerpt_due) WHERE excerpt_due IS NOT NULL;
    CREATE TABLE excerpts (incident INTEGER PRIMARY KEY REFERENCES incidents ON DELETE CASCADE, contents BLOB NOT NULL);
    """,
)
