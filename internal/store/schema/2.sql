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
