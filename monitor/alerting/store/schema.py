"""The database's schema, as migrations. Add new ones at the end; never change one that has been released.

`received`, `opened` and the like are seconds on the wall clock. A tick's own time is in nanoseconds.
A severity is 0, 1 or 2 for info, warning or critical.

The tables whose names do not say what they hold:

    monitors  the snapshots and the journal of the service's own windows
    requests  the reply that was given under each Idempotency-Key
    offsets   the next offset to read in each Kafka partition
    recent    the latest batches of estimates, until they are folded into `history`; `layouts` names their columns
    told      what each receiver has been told of each episode; `announced` and `sent_...` say what was delivered
    news      what a receiver is yet to be told, until that is made into notifications
    mentions  which episodes each notification is about
    market    the sums for each minute that `incidents/breadth.py` keeps
    probe     room for a trial write, which shows whether a failure has passed

An episode has the id of its first incident, so `told` and `mentions` name one in their column `incident`.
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
    """
    ALTER TABLE incidents ADD COLUMN episode INTEGER;
    ALTER TABLE incidents ADD COLUMN fall BLOB;
    ALTER TABLE incidents ADD COLUMN weight REAL NOT NULL DEFAULT 9e999;
    ALTER TABLE incidents ADD COLUMN began REAL NOT NULL DEFAULT 0;
    ALTER TABLE incidents ADD COLUMN moment REAL NOT NULL DEFAULT 0;
    ALTER TABLE incidents ADD COLUMN width INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE incidents ADD COLUMN may_be_closed INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE incidents ADD COLUMN paged REAL NOT NULL DEFAULT 0;
    ALTER TABLE incidents ADD COLUMN renewed REAL NOT NULL DEFAULT 0;
    ALTER TABLE incidents ADD COLUMN known_pages INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE incidents ADD COLUMN known_severity INTEGER NOT NULL DEFAULT -1;
    CREATE INDEX incidents_by_episode ON incidents (episode) WHERE episode IS NOT NULL;
    CREATE TABLE episodes (
        id INTEGER PRIMARY KEY REFERENCES incidents ON DELETE CASCADE, gravest_incident INTEGER NOT NULL,
        key TEXT NOT NULL, kind TEXT NOT NULL, headline TEXT NOT NULL, summary TEXT NOT NULL,
        key_count INTEGER NOT NULL, severity INTEGER NOT NULL,
        pages INTEGER NOT NULL, width INTEGER NOT NULL, paged REAL NOT NULL, opened REAL NOT NULL,
        first REAL NOT NULL, last REAL NOT NULL, joined REAL NOT NULL, resolved REAL, acknowledged REAL,
        acknowledged_by TEXT, routed INTEGER NOT NULL
    );
    CREATE INDEX open_episodes ON episodes (id) WHERE resolved IS NULL;
    CREATE INDEX episodes_to_route ON episodes (id) WHERE NOT routed;

    -- Each incident so far is an episode of its own, so receivers know it by the same identity as before.
    UPDATE incidents SET episode = id, began = latest, moment = latest, known_pages = pages, known_severity = severity;
    UPDATE incidents SET renewed = 1 + (SELECT max(coalesce(told.paged, 0)) FROM told WHERE incident = incidents.id)
        WHERE NOT routed AND pages > (SELECT min(told.pages) FROM told WHERE incident = incidents.id);
    INSERT INTO episodes SELECT id, id, key, kind, key || ': ' || replace(kind, '_', ' '), summary, 1, severity,
        pages, 1, max(latest, renewed), opened, opened, latest, opened, resolved, acknowledged, acknowledged_by,
        routed FROM incidents;

    ALTER TABLE told ADD COLUMN width INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE told ADD COLUMN is_over INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE told ADD COLUMN announced BLOB;
    CREATE INDEX told_and_announced ON told (receiver) WHERE announced IS NOT NULL;
    UPDATE told SET is_over = 1 WHERE incident IN (SELECT id FROM incidents WHERE resolved IS NOT NULL AND routed);
    UPDATE told SET announced = (
        SELECT json_array(json_object(
            'id', id, 'key', key, 'kind', kind, 'summary', summary, 'pages', sent_pages, 'link', NULL, 'time', 0,
            'severity', CASE sent_severity WHEN 0 THEN 'info' WHEN 1 THEN 'warning' ELSE 'critical' END,
            'opened', strftime('%Y-%m-%dT%H:%M:%f+00:00', opened, 'unixepoch')
        )) FROM incidents WHERE id = incident
    ) WHERE sent_pages IS NOT NULL AND NOT is_over;

    ALTER TABLE silences ADD COLUMN kinds TEXT;
    ALTER TABLE silences ADD COLUMN episode INTEGER;
    ALTER TABLE series ADD COLUMN fall REAL;
    ALTER TABLE series ADD COLUMN fall_seconds REAL;
    CREATE TABLE market (
        tail TEXT, minute INTEGER, keys INTEGER NOT NULL, scores INTEGER NOT NULL, falling INTEGER NOT NULL,
        losses INTEGER NOT NULL, log_spans INTEGER NOT NULL, PRIMARY KEY (tail, minute)
    ) WITHOUT ROWID;
    """,
)
