package server

import (
	"context"
	"net/http"
	"time"

	"overrule/policies"
	"overrule/policies/workspace"
	"overrule/storage"
)

func serveHealth(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, map[string]string{"status": "ok"})
}

type readiness struct {
	Status           string  `json:"status"`
	Revision         int     `json:"revision"`
	StalenessSeconds float64 `json:"stalenessSeconds"`
}

// staleAfter is a few missed polls of the store.
const staleAfter = 3 * time.Second

// serveReadiness stays 200 while the store is down, since the server still
// decides, unless --max-staleness says otherwise.
func (s *Server) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	staleness := s.Workspace.Staleness()
	status := http.StatusOK
	answer := readiness{"ready", s.Workspace.Revision(), staleness.Round(time.Millisecond).Seconds()}
	switch limit := s.config.MaxStaleness; {
	case s.draining.Err() != nil:
		answer.Status = "draining"
		status = http.StatusServiceUnavailable
	case limit > 0 && staleness > limit:
		answer.Status = "stale"
		status = http.StatusServiceUnavailable
	case staleness > staleAfter:
		answer.Status = "stale"
	}
	writeJSON(w, status, answer)
}

func (s *Server) serveBackup(ctx context.Context, w http.ResponseWriter, _ *http.Request, view *workspace.View) error {
	history, err := view.Backup(ctx)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/gzip")
	w.Header().Set("Cache-Control", "no-store")
	err = storage.WriteBackup(w, history.Latest, func(visit func(*policies.Revision) error) error {
		return history.Each(ctx, func(revision *policies.Revision) error {
			// However long history is, each part of it must be taken in good time.
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(s.config.RequestTimeout + s.config.ClientTimeout))
			return visit(revision)
		})
	})
	if err != nil {
		s.logger.Error("a backup was cut short", "error", err)
		panic(http.ErrAbortHandler) // the status has gone; this is how the client learns
	}
	return nil
}
