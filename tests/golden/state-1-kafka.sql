PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE histories (key TEXT PRIMARY KEY, history TEXT);
CREATE TABLE outbox (record TEXT, summary TEXT);
CREATE TABLE people (
    span_end INTEGER, pseudonym BLOB, spent INTEGER, PRIMARY KEY (span_end, pseudonym)
) WITHOUT ROWID;
CREATE TABLE run (id INTEGER PRIMARY KEY, identity TEXT, progress TEXT);
INSERT INTO "run" VALUES(1,'{"protocol": "b2f21817fe45fb17", "input": {"topic": "{topic}"}, "choice of columns": {"value": "value", "time": "time", "key": null, "user": null}, "--window, --slide or --timezone": {"size": 10000000, "slide": 10000000, "unit": "tick", "origin": 0, "zone": "UTC"}, "--cumulative": false, "--max-per-user": null}','{"position": {"0": 3}, "watermark": {"{topic}[0]": {"time": 1767225603000000, "first": [1767225601000000, 1767225602000000, 1767225603000000], "doubted": []}}, "has_output": true, "counts": {"format": 1, "used": 3, "late": 0, "rejected": 0, "reasons": {}}, "closed_until": -4611686018427387904, "salt": null}');
CREATE TABLE sums (
    window_end INTEGER, window_start INTEGER, key TEXT, summary TEXT, PRIMARY KEY (window_end, key)
);
INSERT INTO "sums" VALUES(1767225610000000,1767225600000000,'null','{"index": [5, 59, 80], "sums": [1, 1, 1]}');
COMMIT;
