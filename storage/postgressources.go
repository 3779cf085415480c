package storage

import (
	"context"

	"github.com/jackc/pgx/v5"

	"overrule/policies/sources"
	"overrule/policies/workspace"
)

// The table is made when a source first needs it. Leases go by the database's clock, on which all servers agree.
const createSources = `SELECT pg_advisory_xact_lock(hashtext('overrule_meta'));
CREATE TABLE IF NOT EXISTS overrule_sources (
    name       text PRIMARY KEY,
    holder     text NOT NULL,
    held_until timestamptz NOT NULL,
    record     bytea,
    claims     bytea
)`

const noSuchTableCode = "42P01"

func (s *postgresStore) SourceRecords(ctx context.Context) (map[string][]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	type row struct {
		Name   string
		Record []byte
	}
	exists, err := hasTable(ctx, s.pool, "overrule_sources")
	if err != nil || !exists {
		return nil, s.unavailable(err, "")
	}
	rows, err := collect(ctx, s, pgx.RowToStructByPos[row], `SELECT name, record FROM overrule_sources`)
	records := map[string][]byte{}
	for _, row := range rows {
		records[row.Name] = row.Record
	}
	return records, err
}

func (s *postgresStore) SourceClaims(ctx context.Context, name string) (claims []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	err = s.pool.QueryRow(ctx, `SELECT claims FROM overrule_sources WHERE name = $1`, name).Scan(&claims)
	return claims, s.unavailable(err, "")
}

func (s *postgresStore) TakeLease(ctx context.Context, lease sources.Lease) (bool, error) {
	const take = `INSERT INTO overrule_sources AS old (name, holder, held_until) VALUES ($1, $2, clock_timestamp() + make_interval(secs => $3))
		ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, held_until = excluded.held_until WHERE old.held_until <= clock_timestamp()`
	isTaken, err := s.writeLease(ctx, take, lease)
	if !hasCode(err, noSuchTableCode) {
		return isTaken, err
	}
	quick, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	if _, err := s.pool.Exec(quick, createSources); err != nil {
		return false, s.unavailable(err, "")
	}
	return s.writeLease(ctx, take, lease)
}

func (s *postgresStore) KeepLease(ctx context.Context, lease sources.Lease, record, claims []byte) error {
	isKept, err := s.writeLease(ctx, `UPDATE overrule_sources SET held_until = clock_timestamp() + make_interval(secs => $3),
		record = coalesce($4, record), claims = coalesce($5, claims) WHERE name = $1 AND holder = $2`, lease, record, claims)
	if err == nil && !isKept {
		return sources.ErrLeaseLost
	}
	return err
}

// writeLease runs a statement that takes a lease's three parts first, and reports whether it wrote the row.
func (s *postgresStore) writeLease(ctx context.Context, statement string, lease sources.Lease, values ...[]byte) (bool, error) {
	if err := s.hosts.checkOnePrimary(); err != nil {
		return false, err
	}
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	args := []any{lease.Source, lease.Holder, lease.Length.Seconds()}
	for _, value := range values {
		args = append(args, value)
	}
	written, err := s.pool.Exec(ctx, statement, args...)
	return written.RowsAffected() == 1, s.unavailable(err, "")
}

func (s *postgresStore) restoreClaims(ctx context.Context, tx pgx.Tx, all map[string]workspace.Claims) error {
	if len(all) == 0 {
		return nil
	}
	if _, err := tx.Exec(ctx, createSources); err != nil {
		return s.unavailable(err, "")
	}
	batch := &pgx.Batch{}
	for name, claims := range all {
		record, encoded := sources.Restored(claims)
		batch.Queue(`INSERT INTO overrule_sources VALUES ($1, 'restore', clock_timestamp(), $2, $3)
			ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, held_until = excluded.held_until, record = excluded.record, claims = excluded.claims`, name, record, encoded)
	}
	return s.send(ctx, tx, batch)
}
