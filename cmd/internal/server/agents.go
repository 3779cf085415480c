package server

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/workspace"
)

// These are OPA's management APIs: bundles, decision logs and status.

var (
	// This type, also on a 304, is how OPA learns that it may long-poll.
	bundleContentType = []string{"application/vnd.openpolicyagent.bundles"}
	preferredWait     = regexp.MustCompile(`\bwait=(\d{1,9})`)
)

const longestPoll = 10 * time.Minute

func (s *Server) serveBundle(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	var patience time.Duration
	if match := preferredWait.FindStringSubmatch(strings.Join(r.Header.Values("Prefer"), ";")); match != nil {
		seconds, _ := strconv.Atoi(match[1]) // it is all digits
		patience = min(time.Duration(seconds)*time.Second, longestPoll)
	}
	wait, stop := s.untilDrained(ctx)
	defer stop()
	wait, cancel := context.WithTimeout(wait, patience)
	defer cancel()
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(patience + s.config.RequestTimeout + s.config.ClientTimeout))

	// OPA may also list the bundles that it had before; the first is the one that it runs.
	has, _, _ := strings.Cut(r.Header.Get("If-None-Match"), ",")
	has = strings.Trim(strings.TrimPrefix(strings.TrimSpace(has), "W/"), `"`)
	bundle, err := view.Bundle(ctx, wait, r.PathValue("id"), has)
	if err != nil {
		return err
	}
	w.Header().Set("ETag", `"`+bundle.ID+`"`)
	w.Header().Set("Cache-Control", "private, no-cache")
	if bundle.ID == has {
		// net/http drops Content-Type from a 304, but only under its usual spelling.
		w.Header()["content-type"] = bundleContentType
		w.WriteHeader(http.StatusNotModified)
		return nil
	}
	writeBody(w, http.StatusOK, bundleContentType, bundle.Archive)
	return nil
}

// withUpload decodes what an agent sends, once it is known to be an agent.
func withUpload[T any](s *Server, r *http.Request, view *workspace.View, use func(T) error) error {
	if err := view.CheckAgent(r.PathValue("id")); err != nil {
		return err
	}
	limits := bodyLimits{bytes: s.config.MaxUploadBytes, tooLarge: func() *policies.Error {
		return policies.Errorf(policies.TooLarge, "the upload, unpacked, is larger than the limit of %s (--max-upload-bytes)", policies.Bytes(s.config.MaxUploadBytes))
	}}
	return s.withBody(r, limits, func(body []byte) error {
		var upload T
		if err := decodeBody(body, &upload); err != nil {
			return err
		}
		return use(upload)
	})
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

// ours picks the bundle that `overrule opa-config` names, or else any.
func (b agentBundles) ours() (id, failure string) {
	for name, bundle := range b {
		id = cmp.Or(bundle.Revision, bundle.ActiveRevision)
		failure = bundle.Message
		if name == "overrule" {
			break
		}
	}
	return id, failure
}

type statusReport struct {
	Labels  agentLabels  `json:"labels"`
	Bundles agentBundles `json:"bundles"`
}

func (s *Server) serveStatus(_ context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	return withUpload(s, r, view, func(report statusReport) error {
		id, failure := report.Bundles.ours()
		if err := view.ReportStatus(r.PathValue("id"), report.Labels.ID, report.Labels.Version, id, failure); err != nil {
			return err
		}
		w.WriteHeader(http.StatusOK)
		return nil
	})
}

type logEvent struct {
	ID        string          `json:"decision_id"`
	Labels    agentLabels     `json:"labels"`
	Bundles   agentBundles    `json:"bundles"`
	Path      string          `json:"path"`
	Timestamp time.Time       `json:"timestamp"`
	Input     json.RawMessage `json:"input"`
	Result    json.RawMessage `json:"result"`
	Erased    []string        `json:"erased"`
	Masked    []string        `json:"masked"`
}

func (s *Server) serveLogUpload(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	return withUpload(s, r, view, func(events []logEvent) error {
		var decisions []workspace.AgentDecision
		for i := range events {
			if decision, ok := events[i].decision(); ok {
				decisions = append(decisions, decision)
			}
		}
		if err := view.ReportDecisions(ctx, r.PathValue("id"), decisions); err != nil {
			return err
		}
		w.WriteHeader(http.StatusOK)
		return nil
	})
}

// decision reports false for a query whose answer does not say whether the request was allowed.
func (e *logEvent) decision() (_ workspace.AgentDecision, ok bool) {
	// Either is nil where it is missing.
	input, _ := policies.ParseJSON(e.Input)
	result, _ := policies.ParseJSON(e.Result)
	masked := slices.Concat(e.Erased, e.Masked)
	switch strings.Trim(e.Path, "/") {
	case "main/main":
	case "main":
		result = policies.Field(result, "main")
	case "main/main/allowed", "main/main/outcome/allow":
		result = policies.EmptyDocument.Put(result, "allowed").Value()
	case "main/main/outcome":
		result = policies.EmptyDocument.Put(result, "outcome").Put(policies.Field(result, "allow"), "allowed").Value()
	default:
		return workspace.AgentDecision{}, false
	}
	if input == nil && !slices.Contains(masked, "/input") {
		input = ast.NewObject()
	}
	bundle, _ := e.Bundles.ours()
	return workspace.AgentDecision{
		ID: e.ID, Agent: cmp.Or(e.Labels.ID, "unknown"), BundleID: bundle, Time: e.Timestamp, Input: input, Result: result, Masked: masked,
	}, true
}
