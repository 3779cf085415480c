package storage

import (
	"context"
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
		// This holds until a host has been chosen.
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
