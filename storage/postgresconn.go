package storage

import (
	"context"
	_ "embed"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"overrule/policies"
)

// This file reaches PostgreSQL, directly or through a pooler, and finds it again after a failover.

var (
	//go:embed postgres.sql
	tablesOfFormat1 string
	//go:embed postgres2.sql
	upgradeToFormat2 string
)

const (
	// A database that hangs must come to look like one that is down.
	quickTimeout = 3 * time.Second
	slowTimeout  = 2 * time.Minute

	// PostgreSQL's codes for its errors.
	readOnlyCode     = "25006"
	lockTimedOutCode = "55P03"
	duplicateKeyCode = "23505"
)

func hasCode(err error, code string) bool {
	failure, answered := errors.AsType[*pgconn.PgError](err)
	return answered && failure.Code == code
}

func postgresConfig(location string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(location)
	if err != nil {
		// pgx quotes the location, and hides only the passwords that it can find.
		_, cause, _ := strings.Cut(err.Error()[strings.LastIndex(err.Error(), "`")+1:], ": ")
		cause, _, _ = strings.Cut(cause, " (")
		return nil, errors.New("it cannot be read as a way to reach PostgreSQL: " + cause)
	}
	connection := config.ConnConfig
	if connection.ConnectTimeout == 0 {
		connection.ConnectTimeout = quickTimeout
	}
	// A pooler gives each transaction any of its connections, where a named statement would be missing.
	if !strings.Contains(location, "default_query_exec_mode") {
		connection.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	// A change holds one connection for its turn and commits on another, and the log uses two more.
	config.MaxConns = max(config.MaxConns, 8)
	return config, nil
}

var wantsAnyHost = regexp.MustCompile(`target_session_attrs\s*=\s*'?(any|read-only|standby|prefer-standby)`)

func openPostgres(ctx context.Context, location string) (Store, error) {
	config, err := postgresConfig(location)
	if err != nil {
		return nil, err
	}
	hosts := newHostChooser(config.ConnConfig)
	seeksPrimary := len(hosts.hosts) > 1 && !wantsAnyHost.MatchString(location)
	if seeksPrimary {
		config.ConnConfig.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	config.BeforeConnect = func(_ context.Context, connection *pgx.ConnConfig) error {
		hosts.direct(connection)
		return nil
	}
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, err
	}
	whileOpen, stop := context.WithCancel(context.WithoutCancel(ctx))
	s := &postgresStore{pool: pool, hosts: hosts, stopChoosing: stop}
	if seeksPrimary {
		hosts.choose(ctx)
		go hosts.keepChoosing(whileOpen, pool.Reset)
	}
	if err := pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error { return prepareTables(ctx, tx) }); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func prepareTables(ctx context.Context, tx pgx.Tx) error {
	// Replicas may all be starting at once.
	if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('overrule_meta'))`); err != nil {
		return err
	}
	var exists bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'overrule_meta')`).Scan(&exists)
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

// unavailable tells the caller that the database failed, and keeps the cause for the server's log.
func (s *postgresStore) unavailable(err error, consequence string) error {
	if err == nil {
		return nil
	}
	state := "unavailable"
	failure, answered := errors.AsType[*pgconn.PgError](err)
	connectionLost := !answered || failure.Severity == "FATAL"
	if hasCode(err, readOnlyCode) {
		state = "read-only"
		connectionLost = true // it has been demoted, and a new connection may reach its successor
	}
	if connectionLost && !errors.Is(err, context.Canceled) {
		s.pool.Reset() // the other connections are most likely no better
	}
	return errors.Join(policies.Errorf(policies.Unavailable, "the database is %s%s", state, consequence), err)
}

// collect runs a query and returns its rows.
func collect[T any](ctx context.Context, s *postgresStore, scan pgx.RowToFunc[T], query string, args ...any) ([]T, error) {
	ctx, cancel := context.WithTimeout(ctx, slowTimeout)
	defer cancel()
	rows, _ := s.pool.Query(ctx, query, args...) // CollectRows reports its error
	items, err := pgx.CollectRows(rows, scan)
	return items, s.unavailable(err, "")
}

const revisionsChannel = "overrule_revisions"

func (s *postgresStore) Watch(ctx context.Context, changed func()) error {
	config := s.pool.Config().ConnConfig
	s.hosts.direct(config)
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	// A pooler makes up the process id that it gives a client.
	var process uint32
	if err := conn.QueryRow(ctx, `SELECT pg_backend_pid()`).Scan(&process); err != nil {
		return err
	}
	if process != conn.PgConn().PID() {
		_ = conn.Close(ctx) // it has nothing more to do
		return poll(ctx, changed)
	}
	_, err = conn.Exec(ctx, `LISTEN `+revisionsChannel)
	for err == nil {
		changed()
		_, err = conn.WaitForNotification(ctx)
	}
	return err
}

// poll stands in for LISTEN, which through a pooler would stay on a connection that others then get.
func poll(ctx context.Context, mayHaveChanged func()) error {
	const interval = 200 * time.Millisecond
	for {
		mayHaveChanged()
		select {
		case <-time.After(interval):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
