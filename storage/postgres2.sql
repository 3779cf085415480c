-- This turns format 1 into format 2.

-- A server that knows only format 1 may still be running. It would misread what
-- is written from now on, so its queries are made to fail.
ALTER TABLE overrule_meta RENAME head TO latest;

ALTER TABLE overrule_meta
    ADD latest_id text    NOT NULL DEFAULT '',
    ADD oldest    integer NOT NULL DEFAULT 0;

CREATE TABLE overrule_chunks (
    id   bytea PRIMARY KEY,
    text bytea NOT NULL
);

-- These change with each edit, so they lie apart from the texts.
CREATE TABLE overrule_chunk_uses (
    id   bytea PRIMARY KEY,
    last integer NOT NULL -- the latest revision that refers to it
);

CREATE TABLE overrule_log_receipts (
    receipt bytea PRIMARY KEY,
    block   bigint NOT NULL
);

CREATE INDEX ON overrule_log_receipts (block);

UPDATE overrule_meta SET format = 2;
