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
	RevisionUID      string  `json:"revisionUid,omitempty"`
	StalenessSeconds float64 `json:"stalenessSeconds"`
}

// staleAfter is a few missed polls of the store.
const staleAfter = 3 * time.Second

// readiness holds while the store is down, since the server still decides, unless
// --max-staleness says otherwise. Nor does what ails every replica alike take one out of use.
func (s *Server) readiness() (state readiness, isReady bool) {
	health := s.Workspace.Health()
	state = readiness{"ready", health.Revision, health.RevisionID, health.Staleness.Round(time.Millisecond).Seconds()}
	isTooStale := s.config.MaxStaleness > 0 && health.Staleness > s.config.MaxStaleness
	isDraining := s.draining.Err() != nil
	switch {
	case isDraining:
		state.Status = "draining"
	case isTooStale || health.Staleness > staleAfter:
		state.Status = "stale"
	case health.UnsureSystems > 0:
		state.Status = "degraded"
	case health.IsReadOnly:
		state.Status = "read-only"
	}
	return state, !isDraining && !isTooStale
}

func (s *Server) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	state, isReady := s.readiness()
	status := http.StatusOK
	if !isReady {
		status = http.StatusServiceUnavailable
	}
	writeJSON(w, status, state)
}

func (s *Server) serveBackup(ctx context.Context, w http.ResponseWriter, _ *http.Request, view *workspace.View) error {
	history, err := view.Backup(ctx)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/gzip")
	w.Header().Set("Cache-Control", "no-store")
	err = storage.WriteBackup(w, history, func(visit func(*policies.Revision) error) error {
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
