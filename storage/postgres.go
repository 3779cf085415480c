package storage

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"overrule/policies"
	"overrule/policies/decisionlog"
)

//go:embed postgres.sql
var postgresTables string

const (
	revisionsChannel = "overrule_revisions"

	// A database that hangs must come to look like one that is down.
	quickTimeout = 3 * time.Second
	slowTimeout  = 2 * time.Minute
)

type postgresStore struct {
	pool *pgxpool.Pool
}

func openPostgres(ctx context.Context, location string) (Store, error) {
	config, err := pgxpool.ParseConfig(location)
	if err != nil {
		return nil, err
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = quickTimeout
	}
	// A commit holds one connection while catching up uses another, and the log a third.
	config.MaxConns = max(config.MaxConns, 8)
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, err
	}
	if err := pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error { return prepareTables(ctx, tx) }); err != nil {
		pool.Close()
		return nil, err
	}
	return &postgresStore{pool}, nil
}

func prepareTables(ctx context.Context, tx pgx.Tx) error {
	// Replicas may all be starting at once.
	if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('overrule_meta'))`); err != nil {
		return err
	}
	var exists bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'overrule_meta')`).Scan(&exists)
	if err == nil && !exists {
		_, err = tx.Exec(ctx, postgresTables)
	}
	var found int
	if err == nil {
		err = tx.QueryRow(ctx, `SELECT coalesce(max(format), 0) FROM overrule_meta`).Scan(&found)
	}
	if err != nil {
		return err
	}
	return checkFormat(found)
}

func (s *postgresStore) Close() error {
	s.pool.Close()
	return nil
}

func (s *postgresStore) OpenLog(context.Context) (decisionlog.Store, error) {
	return &postgresLog{postgresStore: s}, nil
}

// unavailable tells the caller that the database failed, and keeps the cause for the server's log.
func (s *postgresStore) unavailable(err error, consequence string) error {
	if err == nil {
		return nil
	}
	failure, answered := errors.AsType[*pgconn.PgError](err)
	connectionLost := !answered || failure.Severity == "FATAL"
	if connectionLost && !errors.Is(err, context.Canceled) {
		s.pool.Reset() // the other connections are most likely dead too
	}
	return errors.Join(policies.Errorf(policies.Unavailable, "the database is unavailable%s", consequence), err)
}

// collect runs a query and returns its rows.
func collect[T any](ctx context.Context, s *postgresStore, scan pgx.RowToFunc[T], query string, args ...any) ([]T, error) {
	ctx, cancel := context.WithTimeout(ctx, slowTimeout)
	defer cancel()
	rows, _ := s.pool.Query(ctx, query, args...) // CollectRows reports its error
	items, err := pgx.CollectRows(rows, scan)
	return items, s.unavailable(err, "")
}

func (s *postgresStore) Load(ctx context.Context) (revision int, state []policies.Edit, err error) {
	options := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	err = pgx.BeginTxFunc(ctx, s.pool, options, func(tx pgx.Tx) error {
		if err := tx.QueryRow(ctx, `SELECT head FROM overrule_meta`).Scan(&revision); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, `SELECT key, value FROM overrule_state ORDER BY key`)
		state, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (policies.Edit, error) {
			var key, value []byte
			err := row.Scan(&key, &value)
			return policies.Edit{Key: policies.Key(key), After: value}, err
		})
		return err
	})
	return revision, state, s.unavailable(err, "")
}

func (s *postgresStore) Head(ctx context.Context) (head int, err error) {
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	err = s.pool.QueryRow(ctx, `SELECT head FROM overrule_meta`).Scan(&head)
	return head, s.unavailable(err, "")
}

// locked runs a transaction while no other server can commit.
func (s *postgresStore) locked(ctx context.Context, write func(tx pgx.Tx, head int) error) error {
	const unchanged = ", so nothing has changed"
	quick, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	tx, err := s.pool.BeginTx(quick, pgx.TxOptions{IsoLevel: pgx.ReadCommitted})
	if err != nil {
		return s.unavailable(err, unchanged)
	}
	defer func() {
		quick, cancel := context.WithTimeout(context.WithoutCancel(ctx), quickTimeout)
		defer cancel()
		_ = tx.Rollback(quick) // it has nothing to do after a commit, and a failure closes the connection
	}()
	// An acknowledged change must be on disk, and a server that freezes must not keep the lock.
	_, err = tx.Exec(ctx, `
		SET LOCAL idle_in_transaction_session_timeout = '2min';
		SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`)
	var head int
	if err == nil {
		err = tx.QueryRow(ctx, `SELECT head FROM overrule_meta FOR UPDATE`).Scan(&head)
	}
	if err != nil {
		return s.unavailable(err, unchanged)
	}
	if err := write(tx, head); err != nil {
		return err
	}
	return s.unavailable(tx.Commit(ctx), ", and whether it took the change is unknown: look at the latest revision once it is back")
}

func (s *postgresStore) Commit(ctx context.Context, build func(head int) (*policies.Revision, error)) error {
	ctx, cancel := context.WithTimeout(ctx, slowTimeout)
	defer cancel()
	return s.locked(ctx, func(tx pgx.Tx, head int) error {
		revision, err := build(head)
		if revision == nil || err != nil {
			return err
		}
		return s.insert(ctx, tx, head, revision)
	})
}

func (s *postgresStore) fill(ctx context.Context, history iter.Seq2[*policies.Revision, error]) error {
	return s.locked(ctx, func(tx pgx.Tx, head int) error {
		if head > 0 {
			return fmt.Errorf("it already holds a workspace, at revision %d, which will not be overwritten", head)
		}
		for revision, err := range history {
			if err != nil {
				return err
			}
			if err := s.insert(ctx, tx, head, revision); err != nil {
				return err
			}
			head++
		}
		return nil
	})
}

func (s *postgresStore) insert(ctx context.Context, tx pgx.Tx, head int, revision *policies.Revision) error {
	if revision.Number != head+1 {
		return fmt.Errorf("revision %d cannot follow revision %d", revision.Number, head)
	}
	var edited, from, to, keys, values [][]byte
	for _, edit := range revision.Edits {
		first, end := within(edit.Key)
		edited = append(edited, []byte(edit.Key))
		from = append(from, first)
		to = append(to, end)
		if leavesRow(edit) {
			keys = append(keys, []byte(edit.Key))
			values = append(values, append([]byte{}, edit.After...))
		}
	}
	batch := &pgx.Batch{}
	batch.Queue(`DELETE FROM overrule_state WHERE key = ANY($1)`, edited)
	batch.Queue(`DELETE FROM overrule_state USING unnest($1::bytea[], $2::bytea[]) AS inside(first, last)
		WHERE key >= inside.first AND key < inside.last`, from, to)
	batch.Queue(`INSERT INTO overrule_state SELECT * FROM unnest($1::bytea[], $2::bytea[])`, keys, values)
	batch.Queue(`INSERT INTO overrule_revisions VALUES ($1, $2, $3)`, revision.Number, header(revision), []byte(policies.Encode(revision.Edits)))
	batch.Queue(`INSERT INTO overrule_revision_owners SELECT unnest($1::text[]), $2`, revision.Owners, revision.Number)
	batch.Queue(`UPDATE overrule_meta SET head = $1`, revision.Number)
	batch.Queue(`NOTIFY ` + revisionsChannel)
	return s.unavailable(tx.SendBatch(ctx, batch).Close(), ", so nothing has changed")
}

func (s *postgresStore) Revisions(ctx context.Context, numbers []int, withEdits bool) ([]policies.Revision, error) {
	revisions, err := collect(ctx, s, func(row pgx.CollectableRow) (policies.Revision, error) {
		var header, edits []byte
		if err := row.Scan(&header, &edits); err != nil {
			return policies.Revision{}, err
		}
		return decodeRevision(header, edits)
	}, `SELECT header, CASE WHEN $2 THEN edits END
		FROM unnest($1::integer[]) WITH ORDINALITY AS wanted(number, place) JOIN overrule_revisions USING (number)
		ORDER BY place`, numbers, withEdits)
	if err == nil && len(revisions) != len(numbers) {
		return nil, errDamaged("some of its revisions are missing")
	}
	return revisions, err
}

func (s *postgresStore) RevisionsOf(ctx context.Context, owner string) ([]int, error) {
	return collect(ctx, s, pgx.RowTo[int], `SELECT number FROM overrule_revision_owners WHERE owner = $1 ORDER BY number`, owner)
}

func (s *postgresStore) Watch(ctx context.Context, changed func()) error {
	conn, err := pgx.ConnectConfig(ctx, s.pool.Config().ConnConfig)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, `LISTEN `+revisionsChannel)
	for err == nil {
		changed()
		_, err = conn.WaitForNotification(ctx)
	}
	return err
}
