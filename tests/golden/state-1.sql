PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE histories (key TEXT PRIMARY KEY, history TEXT);
INSERT INTO "histories" VALUES('"eu"','{"recent": [[[1767225610000000, 1767225600000000], {"index": [152], "sums": [1]}]], "total": [[[1767225610000000, 1767225600000000], {"index": [152], "sums": [1]}]]}');
CREATE TABLE outbox (record TEXT, summary TEXT);
CREATE TABLE people (
    span_end INTEGER, pseudonym BLOB, spent INTEGER, PRIMARY KEY (span_end, pseudonym)
) WITHOUT ROWID;
INSERT INTO "people" VALUES(1767225620000000,X'F9884057DE83DE50FCDB06FE7AB542BB',1);
CREATE TABLE run (id INTEGER PRIMARY KEY, identity TEXT, progress TEXT);
INSERT INTO "run" VALUES(1,'{"protocol": "b2f21817fe45fb17", "input": ["{folder}/events.csv"], "choice of columns": {"value": "value", "time": "time", "key": "key", "user": "user"}, "--window, --slide or --timezone": {"size": 10000000, "slide": 10000000, "unit": "tick", "origin": 0, "zone": "UTC"}, "--cumulative": true, "--max-per-user": 1}','{"position": {"{folder}/events.csv": {"inodes": [{inode}], "offset": 77, "decoder": {"format": 1, "columns": {"value": "value", "time": "time", "key": "key", "user": "user"}, "text": {"line": 5, "after_cr": false, "encoding": null, "csv": {"delimiter": ";", "width": 4, "positions": {"value": 3, "time": 0, "key": 1, "user": 2}}, "json": null}, "conventions": {"decimal": "comma", "date_order": "unused", "epoch": "s", "encoding": null}}, "first_time": 1767225601000000}}, "watermark": {"{folder}/events.csv": {"time": 1767225616000000, "first": [1767225601000000, 1767225616000000], "doubted": []}}, "has_output": true, "counts": {"format": 1, "used": 2, "late": 0, "rejected": 1, "reasons": {"missing value": {"count": 1, "first": [["{folder}/events.csv", 3]]}}}, "closed_until": 1767225610000000, "salt": "068dd728c2e793d5d2f0f5ca8b691f92"}');
CREATE TABLE sums (
    window_end INTEGER, window_start INTEGER, key TEXT, summary TEXT, PRIMARY KEY (window_end, key)
);
INSERT INTO "sums" VALUES(1767225620000000,1767225610000000,'"eu"','{"index": [4], "sums": [1]}');
COMMIT;
