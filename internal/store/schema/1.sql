-- Version 1, which never changes: each later version is a migration from the one before.
-- Times are seconds since 1970 by the controller's clock, unless a comment says otherwise.

CREATE TABLE controller (
    seed      BLOB NOT NULL,               -- of the Ed25519 key
    settings  TEXT NOT NULL DEFAULT '{}',  -- JSON
    revision  INTEGER NOT NULL DEFAULT 0,  -- rises when a command leaves something to be sent
    connected INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE invitations (
    id      TEXT PRIMARY KEY,
    secret  BLOB NOT NULL,
    uses    INTEGER NOT NULL,  -- that are left
    expires INTEGER NOT NULL
) STRICT;

CREATE TABLE agents (
    id         TEXT PRIMARY KEY,
    name       TEXT NOT NULL UNIQUE COLLATE NOCASE,
    invitation TEXT NOT NULL,
    profile    TEXT NOT NULL DEFAULT '{}',  -- JSON: what the agent last said of itself
    note       TEXT NOT NULL DEFAULT '',
    enrolled   INTEGER NOT NULL,
    last_seen  INTEGER NOT NULL,
    online     INTEGER NOT NULL DEFAULT 0,
    revoked    INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE jobs (
    seq      INTEGER PRIMARY KEY,
    id       TEXT NOT NULL UNIQUE,
    selector TEXT NOT NULL,
    spec     TEXT NOT NULL,  -- JSON, without the vectors
    expires  INTEGER NOT NULL,
    vectors  INTEGER NOT NULL
) STRICT;

CREATE TABLE vectors (
    job  TEXT PRIMARY KEY REFERENCES jobs (id),
    data BLOB NOT NULL  -- JSON
) STRICT;

-- One job on one agent.
CREATE TABLE tasks (
    job      TEXT NOT NULL REFERENCES jobs (id),
    agent    TEXT NOT NULL REFERENCES agents (id),
    state    TEXT NOT NULL DEFAULT 'waiting',
    reason   TEXT NOT NULL DEFAULT '',
    open     INTEGER NOT NULL DEFAULT 1,  -- the state is not final
    retained INTEGER NOT NULL DEFAULT 0,  -- an outside broker may hold a copy of the job
    PRIMARY KEY (job, agent)
) STRICT;
CREATE INDEX open_tasks ON tasks (agent) WHERE open;
CREATE INDEX waiting_tasks ON tasks (agent) WHERE state = 'waiting';
CREATE INDEX retained_tasks ON tasks (agent) WHERE retained;

-- One result of one device. An imported one has no agent, and a hash in place of a job.
CREATE TABLE runs (
    id      INTEGER PRIMARY KEY,
    agent   TEXT NOT NULL,
    job     TEXT NOT NULL,
    device  TEXT NOT NULL,
    machine TEXT NOT NULL,     -- where an imported result came from
    cause   TEXT NOT NULL,     -- why the agent probed by itself
    dots    INTEGER NOT NULL,  -- it answers a user's vectors
    finding INTEGER NOT NULL,  -- a mode is unexplained or unstable
    outcome TEXT NOT NULL,     -- done, failed or skipped
    reason  TEXT NOT NULL,
    stored  INTEGER NOT NULL,
    started INTEGER NOT NULL,  -- by the agent's clock
    pieces  BLOB NOT NULL,     -- varints that name pieces: the device, the rest of the summary, and each mode
    UNIQUE (job, agent, device)
) STRICT;

-- Each distinct piece of a summary, once. Devices that behave alike share their pieces.
CREATE TABLE pieces (
    id   INTEGER PRIMARY KEY,
    hash BLOB NOT NULL UNIQUE,
    body BLOB NOT NULL  -- JSON
) STRICT;

-- Each result as its agent encoded it.
CREATE TABLE results (
    run  INTEGER PRIMARY KEY REFERENCES runs (id),
    data BLOB NOT NULL
) STRICT;
