package storage

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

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
