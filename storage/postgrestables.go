package storage

import (
	"context"
	_ "embed"

	"github.com/jackc/pgx/v5"
)

var (
	//go:embed postgres.sql
	tablesOfFormat1 string
	//go:embed postgres2.sql
	upgradeToFormat2 string
)

// querier is a pool or a transaction.
type querier interface {
	QueryRow(ctx context.Context, query string, args ...any) pgx.Row
}

// hasTable is asked first, since to query a table that is not there would fill the database's log.
func hasTable(ctx context.Context, db querier, name string) (exists bool, err error) {
	err = db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = $1)`, name).Scan(&exists)
	return exists, err
}

func prepareTables(ctx context.Context, tx pgx.Tx) error {
	// Replicas may all be starting at once.
	if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('overrule_meta'))`); err != nil {
		return err
	}
	exists, err := hasTable(ctx, tx, "overrule_meta")
	if err == nil && !exists {
		_, err = tx.Exec(ctx, tablesOfFormat1)
	}
	var found int
	if err == nil {
		err = tx.QueryRow(ctx, `SELECT coalesce(max(format), 0) FROM overrule_meta`).Scan(&found)
	}
	if err != nil {
		return err
	}
	if found == 1 {
		return upgradeTables(ctx, tx)
	}
	return checkFormat(found)
}

func upgradeTables(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, upgradeToFormat2); err != nil {
		return err
	}
	var header []byte
	err := tx.QueryRow(ctx, `SELECT header FROM overrule_meta LEFT JOIN overrule_revisions ON number = latest`).Scan(&header)
	if err != nil || header == nil {
		return err
	}
	latest, err := decodeHeader(header)
	if err == nil {
		_, err = tx.Exec(ctx, `UPDATE overrule_meta SET latest_id = $1`, latest.ID)
	}
	return err
}
