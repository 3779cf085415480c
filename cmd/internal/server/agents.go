package server

import (
	"cmp"
	"context"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"overrule/policies"
	"overrule/policies/bundle"
	"overrule/policies/workspace"
)

// These are OPA's management APIs: bundles and status. Decision logs are in uploads.go.

var (
	// This type, also on a 304, is how OPA learns that it may long-poll.
	bundleContentType = []string{"application/vnd.openpolicyagent.bundles"}
	preferredWait     = regexp.MustCompile(`\bwait=(\d{1,9})`)
)

const longestPoll = 10 * time.Minute

// patienceFor is a little less than the agent asks for, since a proxy may give up after just that long.
func patienceFor(header http.Header) time.Duration {
	match := preferredWait.FindStringSubmatch(strings.Join(header.Values("Prefer"), ";"))
	if match == nil {
		return 0
	}
	seconds, _ := strconv.Atoi(match[1]) // it is all digits
	asked := min(time.Duration(seconds)*time.Second, longestPoll)
	return asked - min(asked/10, 5*time.Second)
}

func (s *Server) serveBundle(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	patience := patienceFor(r.Header)
	variant := bundle.Whole
	switch monitored := r.URL.Query().Get("monitored"); monitored {
	case "", "true":
	case "false":
		variant = bundle.EnforcedOnly
	default:
		return invalid("monitored must be true or false, not %s", policies.Quote(monitored))
	}
	wait, stop := s.untilDrained(ctx)
	defer stop()
	wait, cancel := context.WithTimeout(wait, patience)
	defer cancel()
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(patience + s.config.RequestTimeout + s.config.ClientTimeout))

	// OPA may also list the bundles that it had before; the first is the one that it runs.
	has, _, _ := strings.Cut(r.Header.Get("If-None-Match"), ",")
	has = strings.Trim(strings.TrimPrefix(strings.TrimSpace(has), "W/"), `"`)
	built, err := view.Bundle(ctx, wait, r.PathValue("id"), has, variant)
	if err != nil {
		return err
	}
	w.Header().Set("ETag", `"`+built.ID+`"`)
	w.Header().Set("Cache-Control", "private, no-cache")
	if built.ID == has {
		// net/http drops Content-Type from a 304, but only under its usual spelling.
		w.Header()["content-type"] = bundleContentType
		w.WriteHeader(http.StatusNotModified)
		return nil
	}
	writeBody(w, http.StatusOK, bundleContentType, built.Archive)
	return nil
}

type agentLabels struct {
	ID      string `json:"id"`
	Version string `json:"version"`
}

// agentBundles is keyed by whatever the agent's configuration calls each bundle.
type agentBundles map[string]struct {
	Revision       string `json:"revision"`        // in a decision
	ActiveRevision string `json:"active_revision"` // in a status
	Message        string `json:"message"`
}

// ours picks the bundle that `overrule opa-config` names, or else one that looks like ours, or else the only one.
func (b agentBundles) ours() (id, failure string) {
	for name, each := range b {
		revision := cmp.Or(each.Revision, each.ActiveRevision)
		if name == "overrule" {
			return revision, each.Message
		}
		if bundle.IsID(revision) || len(b) == 1 {
			id, failure = revision, each.Message
		}
	}
	return id, failure
}

type statusReport struct {
	Labels  agentLabels  `json:"labels"`
	Bundles agentBundles `json:"bundles"`
}

func (s *Server) serveStatus(_ context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	if err := view.CheckAgent(r.PathValue("id")); err != nil {
		return err
	}
	return s.withBody(r, view, bodyLimits{bytes: s.config.MaxUploadBytes, tooLarge: s.uploadTooLarge}, func(body []byte) error {
		var report statusReport
		if err := decodeBody(body, &report); err != nil {
			return err
		}
		id, failure := report.Bundles.ours()
		if err := view.ReportStatus(r.PathValue("id"), report.Labels.ID, report.Labels.Version, id, failure); err != nil {
			return err
		}
		w.WriteHeader(http.StatusOK)
		return nil
	})
}
