-- Version 3.

-- Another agent took its place. Its key is shut out, but it was not revoked, so the tokens that it holds stay open.
ALTER TABLE agents ADD COLUMN replaced INTEGER NOT NULL DEFAULT 0;
-- Version 2 did not say why an agent had gone. To forget it would have withdrawn its token.
UPDATE agents SET replaced = 1 WHERE gone AND invitation IN (SELECT id FROM invitations WHERE uses > 0);
INSERT OR IGNORE INTO holdings SELECT id, invitation FROM agents WHERE replaced;

-- When the administrator lets it work.
ALTER TABLE agents ADD COLUMN hours TEXT NOT NULL DEFAULT '';     -- empty means at any time
ALTER TABLE agents ADD COLUMN paused INTEGER NOT NULL DEFAULT 0;  -- until then

ALTER TABLE jobs ADD COLUMN at_most INTEGER NOT NULL DEFAULT 0;  -- as in its spec
CREATE INDEX limited_jobs ON jobs (id) WHERE at_most > 0;
-- The agent has one of the places of a job that limits how many machines work at once.
ALTER TABLE tasks ADD COLUMN placed INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tasks ADD COLUMN yielded INTEGER NOT NULL DEFAULT 0;  -- when it last gave one up

-- An agent's answer to "doctor --agent".
CREATE TABLE checkups (
    job   TEXT NOT NULL,
    agent TEXT NOT NULL,
    body  BLOB NOT NULL,  -- JSON
    PRIMARY KEY (job, agent)
) STRICT;

-- Each administrator's command that changed the lab.
CREATE TABLE changes (
    id      TEXT PRIMARY KEY,  -- random, so that a restore can merge two lists
    time    INTEGER NOT NULL,
    user    TEXT NOT NULL,
    command TEXT NOT NULL,
    outcome TEXT NOT NULL
) STRICT;

-- What needs attention, as far as the webhook has been told.
CREATE TABLE notices (
    key  TEXT PRIMARY KEY,
    body BLOB NOT NULL  -- JSON
) STRICT;

-- What "serve" is failing to do, such as its daily backup.
CREATE TABLE faults (
    duty TEXT PRIMARY KEY,
    text TEXT NOT NULL
) STRICT;
