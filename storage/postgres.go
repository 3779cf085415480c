package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/proposal"
	"overrule/policies/workspace"
)

type postgresStore struct {
	pool         *pgxpool.Pool
	hosts        *hostChooser
	stopChoosing func()
}

func (s *postgresStore) Close() error {
	s.stopChoosing()
	s.pool.Close()
	return nil
}

func (s *postgresStore) OpenLog(context.Context) (decisionlog.Store, error) {
	return &postgresLog{postgresStore: s}, nil
}

const (
	selectHead = `SELECT latest, latest_id, oldest, current_setting('transaction_read_only') = 'on' FROM overrule_meta`
	// commitToDisk is for what will be acknowledged, whatever the database's own setting.
	commitToDisk = `SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`
	// dieIfFrozen keeps a server that freezes from keeping its locks.
	dieIfFrozen = `SET LOCAL idle_in_transaction_session_timeout = '2min'`

	unchanged = ", so nothing has changed"
)

func scanHead(row pgx.Row) (head workspace.Head, err error) {
	err = row.Scan(&head.Number, &head.ID, &head.Oldest, &head.IsReadOnly)
	return head, err
}

func (s *postgresStore) Load(ctx context.Context) (head workspace.Head, state []policies.Edit, err error) {
	err = pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, func(tx pgx.Tx) error {
		head, err = scanHead(tx.QueryRow(ctx, selectHead))
		if err != nil {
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
	return head, state, s.unavailable(err, "")
}

func (s *postgresStore) Head(ctx context.Context) (workspace.Head, error) {
	if err := s.hosts.checkOnePrimary(); err != nil {
		return workspace.Head{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	head, err := scanHead(s.pool.QueryRow(ctx, selectHead))
	if head.IsReadOnly {
		s.pool.Reset() // its name may lead to a primary by now
	}
	return head, s.unavailable(err, "")
}

// begin starts a transaction. end rolls it back, unless it has been committed.
func (s *postgresStore) begin(ctx context.Context) (tx pgx.Tx, end func(), err error) {
	if err := s.hosts.checkOnePrimary(); err != nil {
		return nil, nil, err
	}
	quick, cancel := context.WithTimeout(ctx, quickTimeout)
	defer cancel()
	tx, err = s.pool.BeginTx(quick, pgx.TxOptions{IsoLevel: pgx.ReadCommitted})
	return tx, func() {
		quick, cancel := context.WithTimeout(context.WithoutCancel(ctx), quickTimeout)
		defer cancel()
		_ = tx.Rollback(quick) // a failure closes the connection
	}, s.unavailable(err, unchanged)
}

func (s *postgresStore) InTurn(ctx context.Context, do func() error) error {
	for {
		tx, end, err := s.begin(ctx)
		if err != nil {
			return err
		}
		// A server that waits lets go of its connection now and then. Behind a pooler, the one whose turn it is may need it.
		_, err = tx.Exec(ctx, dieIfFrozen+`; SET LOCAL lock_timeout = '1s';
			SELECT pg_advisory_xact_lock(hashtext('overrule_turn'), hashtext(current_schema()))`)
		if err == nil {
			defer end()
			return do()
		}
		end()
		if ctx.Err() != nil {
			return fmt.Errorf("waiting for other servers' changes: %w", context.Cause(ctx))
		}
		if !hasCode(err, lockTimedOutCode) {
			return s.unavailable(err, unchanged)
		}
	}
}

// locked runs a transaction while no other server can commit.
func (s *postgresStore) locked(ctx context.Context, write func(pgx.Tx, workspace.Head) error) error {
	tx, end, err := s.begin(ctx)
	if err != nil {
		return err
	}
	defer end()
	var head workspace.Head
	_, err = tx.Exec(ctx, dieIfFrozen+"; "+commitToDisk)
	if err == nil {
		head, err = scanHead(tx.QueryRow(ctx, selectHead+` FOR UPDATE`))
	}
	if err != nil {
		return s.unavailable(err, unchanged)
	}
	if err := write(tx, head); err != nil {
		return err
	}
	return s.unavailable(tx.Commit(ctx), ", and whether it took the change is unknown: look at the latest revision once it is back")
}

func (s *postgresStore) send(ctx context.Context, tx pgx.Tx, batch *pgx.Batch) error {
	return s.unavailable(tx.SendBatch(ctx, batch).Close(), unchanged)
}

func (s *postgresStore) Append(ctx context.Context, revision *policies.Revision) error {
	ctx, cancel := context.WithTimeout(ctx, slowTimeout)
	defer cancel()
	return s.locked(ctx, func(tx pgx.Tx, head workspace.Head) error {
		if !follows(revision, head) {
			return workspace.ErrOvertaken
		}
		return s.send(ctx, tx, insertRevision(revision))
	})
}

func (s *postgresStore) fill(ctx context.Context, from *backup) error {
	return s.locked(ctx, func(tx pgx.Tx, head workspace.Head) error {
		if head.Number > 0 {
			return fmt.Errorf("it already holds a workspace, at revision %d, which will not be overwritten", head.Number)
		}
		start := &pgx.Batch{}
		queueState(start, from.state)
		start.Queue(`UPDATE overrule_meta SET oldest = $1`, from.Oldest)
		if err := s.send(ctx, tx, start); err != nil {
			return err
		}
		if err := from.each(func(revision *policies.Revision) error { return s.send(ctx, tx, insertRevision(revision)) }); err != nil {
			return err
		}
		err := from.eachProposal(func(write *proposal.Write) error { return s.putProposal(ctx, tx, write) })
		if errors.Is(err, proposal.ErrOvertaken) {
			return errors.New("it already holds proposals, which will not be overwritten")
		}
		if err != nil {
			return err
		}
		return s.restoreClaims(ctx, tx, from.Claims)
	})
}

func insertRevision(revision *policies.Revision) *pgx.Batch {
	batch := &pgx.Batch{}
	queueState(batch, revision.Edits)
	edits, used := encodeEdits(revision.Edits)
	queueChunks(batch, used, revision.Number)
	batch.Queue(`INSERT INTO overrule_revisions VALUES ($1, $2, $3)`, revision.Number, header(revision), edits)
	batch.Queue(`INSERT INTO overrule_revision_owners SELECT unnest($1::text[]), $2`, revision.Owners, revision.Number)
	batch.Queue(`UPDATE overrule_meta SET latest = $1, latest_id = $2`, revision.Number, revision.ID)
	batch.Queue(`NOTIFY ` + revisionsChannel)
	return batch
}

func queueState(batch *pgx.Batch, edits []policies.Edit) {
	var edited, from, to, keys, values [][]byte
	for _, edit := range edits {
		first, end := within(edit.Key)
		edited = append(edited, []byte(edit.Key))
		from = append(from, first)
		to = append(to, end)
		if leavesRow(edit) {
			keys = append(keys, []byte(edit.Key))
			values = append(values, append([]byte{}, edit.After...))
		}
	}
	batch.Queue(`DELETE FROM overrule_state WHERE key = ANY($1)`, edited)
	batch.Queue(`DELETE FROM overrule_state USING unnest($1::bytea[], $2::bytea[]) AS inside(first, last)
		WHERE key >= inside.first AND key < inside.last`, from, to)
	batch.Queue(`INSERT INTO overrule_state SELECT * FROM unnest($1::bytea[], $2::bytea[])`, keys, values)
}

func queueChunks(batch *pgx.Batch, used chunks, revision int) {
	if len(used) == 0 {
		return
	}
	var ids, texts [][]byte
	for id, text := range used {
		ids = append(ids, id[:])
		texts = append(texts, text)
	}
	batch.Queue(`INSERT INTO overrule_chunks SELECT * FROM unnest($1::bytea[], $2::bytea[]) ON CONFLICT DO NOTHING`, ids, texts)
	batch.Queue(`INSERT INTO overrule_chunk_uses SELECT unnest($1::bytea[]), $2 ON CONFLICT (id) DO UPDATE SET last = excluded.last`, ids, revision)
}

func (s *postgresStore) fetchChunks(ctx context.Context, needed chunks) error {
	var ids [][]byte
	for id := range needed {
		ids = append(ids, id[:])
	}
	type chunk struct{ ID, Text []byte }
	found, err := collect(ctx, s, pgx.RowToStructByPos[chunk], `SELECT id, text FROM overrule_chunks WHERE id = ANY($1)`, ids)
	for _, chunk := range found {
		needed[chunkID(chunk.ID)] = chunk.Text
	}
	return err
}

func (s *postgresStore) Revisions(ctx context.Context, numbers []int, withEdits bool) ([]policies.Revision, error) {
	type row struct{ Header, Edits []byte }
	rows, err := collect(ctx, s, pgx.RowToStructByPos[row], `SELECT header, CASE WHEN $2 THEN edits END
		FROM unnest($1::integer[]) WITH ORDINALITY AS wanted(number, place) JOIN overrule_revisions USING (number)
		ORDER BY place`, numbers, withEdits)
	if err != nil {
		return nil, err
	}
	if len(rows) != len(numbers) {
		return nil, s.whyMissing(ctx, numbers)
	}
	revisions := make([]policies.Revision, len(rows))
	for i, row := range rows {
		revisions[i], err = decodeRevision(row.Header, row.Edits, func(needed chunks) error { return s.fetchChunks(ctx, needed) })
		if err != nil {
			return nil, err
		}
	}
	return revisions, nil
}

func (s *postgresStore) whyMissing(ctx context.Context, numbers []int) error {
	head, err := s.Head(ctx)
	switch {
	case err != nil:
		return err
	case slices.Min(numbers) <= head.Oldest:
		return workspace.ErrPruned(slices.Min(numbers), head.Oldest)
	case slices.Max(numbers) > head.Number:
		return policies.Errorf(policies.Unavailable, "the database has no revision %d: its latest is %d", slices.Max(numbers), head.Number)
	}
	return errDamaged("some of its revisions are missing")
}

func (s *postgresStore) RevisionsOf(ctx context.Context, owner string) ([]int, error) {
	return collect(ctx, s, pgx.RowTo[int], `SELECT number FROM overrule_revision_owners WHERE owner = $1 ORDER BY number`, owner)
}

func (s *postgresStore) Prune(ctx context.Context, through int) error {
	ctx, cancel := context.WithTimeout(ctx, slowTimeout)
	defer cancel()
	return s.locked(ctx, func(tx pgx.Tx, head workspace.Head) error {
		if through <= head.Oldest || through >= head.Number {
			return nil
		}
		batch := &pgx.Batch{}
		batch.Queue(`DELETE FROM overrule_revisions WHERE number <= $1`, through)
		batch.Queue(`DELETE FROM overrule_revision_owners WHERE number <= $1`, through)
		batch.Queue(`WITH unused AS (DELETE FROM overrule_chunk_uses WHERE last <= $1 RETURNING id)
			DELETE FROM overrule_chunks USING unused WHERE overrule_chunks.id = unused.id`, through)
		batch.Queue(`UPDATE overrule_meta SET oldest = $1`, through)
		return s.send(ctx, tx, batch)
	})
}
