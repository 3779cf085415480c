-- Keys and values are bytea: they sort by byte, and may hold what text cannot.

CREATE TABLE overrule_meta (
    format integer NOT NULL,
    head   integer NOT NULL -- its row lock is what makes writers take turns
);

CREATE TABLE overrule_state (
    key   bytea PRIMARY KEY,
    value bytea NOT NULL
);

CREATE TABLE overrule_revisions (
    number integer PRIMARY KEY,
    header bytea NOT NULL,
    edits  bytea NOT NULL
);

CREATE TABLE overrule_revision_owners (
    owner  text,
    number integer,
    PRIMARY KEY (owner, number)
);

CREATE TABLE overrule_log_meta (
    last bigint NOT NULL, -- its row lock numbers blocks in the order that they commit
    size bigint NOT NULL
);

CREATE TABLE overrule_log_blocks (
    number bigint PRIMARY KEY,
    oldest bigint NOT NULL, -- Unix nanoseconds
    newest bigint NOT NULL,
    size   bigint NOT NULL,
    keys   integer[] NOT NULL,
    data   bytea NOT NULL
);

-- These are compressed already, or random.
ALTER TABLE overrule_log_blocks ALTER data SET STORAGE EXTERNAL, ALTER keys SET STORAGE EXTERNAL;

CREATE TABLE overrule_log_marks (
    key   bytea PRIMARY KEY,
    time  bigint NOT NULL,
    value bytea
);

INSERT INTO overrule_meta VALUES (1, 0);
INSERT INTO overrule_log_meta VALUES (0, 0);
