-- Version 2. These statements run in one transaction, on a new database as on one of version 1.

-- Revisions put tokens and revocations in order, whatever the clock does.
ALTER TABLE invitations ADD COLUMN revision INTEGER NOT NULL DEFAULT 0;  -- the controller's, when it was made
ALTER TABLE agents ADD COLUMN revocation INTEGER NOT NULL DEFAULT 0;     -- the revision that revoked it

-- Each token that an agent has shown. Revoking the agent withdraws them all.
CREATE TABLE holdings (
    agent      TEXT NOT NULL,
    invitation TEXT NOT NULL,
    PRIMARY KEY (agent, invitation)
) STRICT, WITHOUT ROWID;
INSERT INTO holdings SELECT id, invitation FROM agents;

-- What an administrator has said of an agent, which outranks the agent's own word.
ALTER TABLE agents ADD COLUMN pinned INTEGER NOT NULL DEFAULT 0;   -- the name stays
ALTER TABLE agents ADD COLUMN labels TEXT NOT NULL DEFAULT '{}';   -- JSON; null takes away a label of the agent's own
-- It was replaced or forgotten. The row stays, so that its key stays shut out.
ALTER TABLE agents ADD COLUMN gone INTEGER NOT NULL DEFAULT 0;
ALTER TABLE agents ADD COLUMN noted INTEGER NOT NULL DEFAULT 0;    -- when the note was made, if later than enrolment
UPDATE agents SET noted = last_seen WHERE note != '';

ALTER TABLE invitations ADD COLUMN withdrawn INTEGER NOT NULL DEFAULT 0;

-- An identical job whose run on this agent answers this one too.
ALTER TABLE tasks ADD COLUMN follows TEXT NOT NULL DEFAULT '';

-- A job that is repeated. Its copies name it as their series, and so does the job itself.
ALTER TABLE jobs ADD COLUMN series TEXT NOT NULL DEFAULT '';
CREATE TABLE schedules (
    job       TEXT PRIMARY KEY REFERENCES jobs (id),
    selectors TEXT NOT NULL,  -- JSON
    every     INTEGER NOT NULL,
    due       INTEGER NOT NULL,
    problem   TEXT NOT NULL DEFAULT ''
) STRICT;

-- Results that an administrator deleted. They are signed for, and not stored again.
CREATE TABLE deleted (
    job    TEXT NOT NULL,
    agent  TEXT NOT NULL,
    device TEXT NOT NULL,
    PRIMARY KEY (job, agent, device)
) STRICT, WITHOUT ROWID;

ALTER TABLE controller ADD COLUMN backup INTEGER NOT NULL DEFAULT 0;    -- when this copy was made, until it first serves
ALTER TABLE controller ADD COLUMN restored INTEGER NOT NULL DEFAULT 0;  -- when the lab was last found to have gone back
ALTER TABLE agents ADD COLUMN audited INTEGER NOT NULL DEFAULT 0;       -- the restore since which its devices were checked
CREATE INDEX device_runs ON runs (agent, device);

-- Each benchmark of a run. Such a run has "dots" set, like any that is no run of the suite.
CREATE TABLE speeds (
    run        INTEGER NOT NULL REFERENCES runs (id),
    mode       TEXT NOT NULL,
    soak       INTEGER NOT NULL,
    flops      INTEGER NOT NULL,
    checked    INTEGER NOT NULL,
    mismatches INTEGER NOT NULL,
    shared     INTEGER NOT NULL,
    throttled  INTEGER NOT NULL,
    body       BLOB NOT NULL,  -- JSON
    PRIMARY KEY (run, mode)
) STRICT;
