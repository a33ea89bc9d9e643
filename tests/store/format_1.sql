-- Format 1 as released. Never edit this file: add a migration and a new file instead.
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE frames (number INTEGER PRIMARY KEY, line_zlib BLOB NOT NULL);
CREATE TABLE track (sequence INTEGER PRIMARY KEY, time TEXT, lat REAL NOT NULL, lon REAL NOT NULL, height_m REAL);
CREATE TABLE modules (id TEXT PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE merges (sequence INTEGER PRIMARY KEY, id TEXT NOT NULL, kept TEXT NOT NULL, last_frame INTEGER NOT NULL);
CREATE TABLE findings (id TEXT PRIMARY KEY, revision INTEGER NOT NULL, severity INTEGER NOT NULL, payload TEXT NOT NULL);
CREATE TABLE pictures (id TEXT NOT NULL, kind TEXT NOT NULL, image BLOB NOT NULL, PRIMARY KEY (id, kind));
CREATE TABLE outbox (sequence INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, id TEXT NOT NULL, UNIQUE (id, kind));
CREATE INDEX outbox_by_kind ON outbox (kind, sequence);
CREATE TABLE snapshots (id TEXT PRIMARY KEY, time TEXT NOT NULL, note TEXT NOT NULL, lat REAL, lon REAL);
CREATE TABLE reviews (id TEXT PRIMARY KEY, verdict TEXT NOT NULL, class TEXT, severity INTEGER, note TEXT NOT NULL, time TEXT NOT NULL);
CREATE TABLE annotated (name TEXT PRIMARY KEY, bytes INTEGER NOT NULL);
INSERT INTO meta VALUES ('id', '"20260601-120000-0a1b2c"'), ('device', '"drone"'),
  ('started', '"2026-06-01T12:00:00+00:00"'), ('metadata', '{"site": "North"}');
-- {"source":"a.jpg","index":null,"time":null,"width":10,"height":8,"warnings":[],"modules":[{"id":"m2","corners":[[0,0],[2,0],[2,4],[0,4]],"class":"cell","anomalous":true}],"hotspots":[]}
INSERT INTO frames VALUES (1, X'789c358dcd0a03210c84df65ce52ecd243f155963d8886d51275f18716967df746680f19928f99c98956467504037b7b1d3b1462f6f481c98359a1c744fffd1d7d0f3077ad1028eea1c33c85da9a63de1bccba29a4e207d33c4e442fad69914a576aa63ae9aa95ded4bafcf421aa4525e9d83671c011b3446c2ec97219827a1d74892394de0e99f9e9fa026bfa3b40');
INSERT INTO track VALUES (1, NULL, 38.5, -92.25, 40);
INSERT INTO modules VALUES ('m1', '{"id":"m1","class_name":"cell","anomalous":true,"views":3,"corners_lonlat":[[0,0],[1,0],[1,2],[0,2]],"table":"t1","row":1,"column":2,"finding_id":"f1"}');
INSERT INTO merges VALUES (1, 'm2', 'm1', 1);
INSERT INTO findings VALUES ('f1', 2, 2, '{"schema":1,"id":"f1","revision":2,"device":"drone","inspection":"20260601-120000-0a1b2c","module_id":"m1","time":"2026-06-01T12:00:00+00:00","class":"cell","confidence":0.9,"severity":2,"delta_t_k":12.5,"max_c":61.0,"lat":38.5,"lon":-92.25,"views":3,"source":"a.jpg","withdrawn":false}');
INSERT INTO pictures VALUES ('f1', 'thermal', X'FFD8'), ('s1', 'snapshot', X'FFD8');
INSERT INTO outbox VALUES (7, 'finding', 'f1'), (8, 'thermal', 'f1');
INSERT INTO snapshots VALUES ('s1', '2026-06-01T12:01:00+00:00', 'gate', NULL, NULL);
INSERT INTO reviews VALUES ('f1', 'relabelled', 'diode', NULL, '', '2026-06-02T09:00:00+00:00');
INSERT INTO annotated VALUES ('a.jpg', 4);
PRAGMA user_version = 1;
PRAGMA journal_mode = WAL;
