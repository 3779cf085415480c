package server

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/workspace"
)

// OPA sends a refused upload again for ever, and nothing after it. So whatever one
// caller of an agent can put in an event costs at most that event's input or result.

// largestFromOPA is more than what OPA's usual upload, of 32 KiB packed, can unpack to.
const largestFromOPA = 64 << 20

func (s *Server) uploadTooLarge() *policies.Error {
	return policies.Errorf(policies.TooLarge, "the upload is larger than the limit of %s (--max-upload-bytes)", policies.Bytes(s.config.MaxUploadBytes))
}

func (s *Server) serveLogUpload(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	system := r.PathValue("id")
	if err := view.CheckAgent(system); err != nil {
		return err
	}
	if r.ContentLength > int64(s.config.MaxUploadBytes) {
		return s.uploadTooLarge()
	}
	limits := bodyLimits{bytes: max(largestFromOPA, 4*s.config.MaxUploadBytes), tooLarge: s.uploadTooLarge}
	return s.withBody(r, view, limits, func(body []byte) error {
		events, err := s.readEvents(body)
		if err != nil {
			return err
		}
		var decisions []workspace.AgentDecision
		for i := range events {
			if decision, isOurs := events[i].decision(); isOurs {
				decisions = append(decisions, decision)
			}
		}
		if err := view.ReportDecisions(ctx, system, decisions); err != nil {
			return err
		}
		s.metrics.foreignEvents.Add(float64(len(events) - len(decisions)))
		w.WriteHeader(http.StatusOK)
		return nil
	})
}

type logEvent struct {
	id, path, bundle string
	labels           agentLabels
	time             time.Time
	input, result    ast.Value // nil where missing
	failed           bool
	masked, erased   []string
}

// readEvents holds to the limit all of an upload but the members that the agent's callers fill.
func (s *Server) readEvents(body []byte) ([]logEvent, error) {
	items, isArray := splitJSON(body, '[')
	if !isArray && string(bytes.TrimSpace(body)) != "null" {
		return nil, invalid("the request's body is not the JSON that was expected: an array of events")
	}
	events := make([]logEvent, len(items))
	counted := len(body)
	for i, item := range items {
		members, isObject := splitJSON(item, '{')
		if !isObject || len(members)%2 != 0 {
			return nil, invalid("event %d of the upload is not a JSON object", i+1)
		}
		for pair := range slices.Chunk(members, 2) {
			name, _ := policies.Decode[string](pair[0]) // a member with no name is passed over
			if slices.Contains([]string{"input", "result", "mapped_result", "nd_builtin_cache", "error", "query"}, name) {
				counted -= len(pair[1])
			}
			s.readMember(&events[i], name, pair[1])
		}
	}
	if counted > s.config.MaxUploadBytes {
		return nil, s.uploadTooLarge()
	}
	return events, nil
}

// readMember takes a member of the wrong type for one that is missing.
func (s *Server) readMember(e *logEvent, name string, value json.RawMessage) {
	switch name {
	case "decision_id":
		e.id, _ = policies.Decode[string](value)
	case "path":
		e.path, _ = policies.Decode[string](value)
	case "labels":
		e.labels, _ = policies.Decode[agentLabels](value)
	case "timestamp":
		e.time, _ = policies.Decode[time.Time](value)
	case "bundles":
		bundles, _ := policies.Decode[agentBundles](value)
		e.bundle, _ = bundles.ours()
	case "erased", "masked":
		pointers, _ := policies.Decode[[]string](value)
		e.masked = append(e.masked, pointers...)
		if name == "erased" {
			e.erased = pointers
		}
	case "error":
		e.failed = string(value) != "null"
	case "input":
		e.input = e.readValue("/input", value, s.inputLimits())
	case "result":
		e.result = e.readValue("/result", value, bodyLimits{bytes: s.config.MaxUploadBytes, nesting: 10 * s.config.Limits.Nesting})
	}
}

// readValue counts a value that is past the limits as masked.
func (e *logEvent) readValue(pointer string, text []byte, limits bodyLimits) ast.Value {
	var value ast.Value
	if len(text) <= limits.bytes && !policies.JSONDeeperThan(text, limits.nesting) {
		value, _ = policies.ParseJSON(text)
	}
	if value == nil {
		e.masked = append(e.masked, pointer)
	}
	return value
}

// splitJSON returns the items of an array, or an object's keys and values in turn, as
// text. Unlike a decoder, it does not mind how deep they are, and does not check them.
func splitJSON(text []byte, opening byte) (parts [][]byte, ok bool) {
	text = bytes.TrimSpace(text)
	if len(text) == 0 || text[0] != opening {
		return nil, false
	}
	depth, start, inString := 0, 1, false
	for i := 0; i < len(text); i++ {
		c := text[i]
		switch {
		case inString && c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == '[' || c == '{':
			depth++
		case depth == 1 && strings.IndexByte(",:]}", c) >= 0:
			if part := bytes.TrimSpace(text[start:i]); len(part) > 0 {
				parts = append(parts, part)
			}
			start = i + 1
			if c == ']' || c == '}' {
				return parts, start == len(text)
			}
		case c == ']' || c == '}':
			depth--
		}
	}
	return nil, false
}

// decision reports false for a query that is not of the system's decision, such as one of another bundle.
func (e *logEvent) decision() (_ workspace.AgentDecision, isOurs bool) {
	path := strings.FieldsFunc(e.path, func(c rune) bool { return c == '/' })
	if len(path) == 0 || !leadsToDecision(path) {
		return workspace.AgentDecision{}, false
	}
	// The result, and the pointers into it, become those of the whole decision.
	upload := decisionlog.Upload{ID: e.id, Agent: cmp.Or(e.labels.ID, "unknown"), Time: e.time, Input: e.input, Erased: e.erased}
	upload.Result = policies.EmptyDocument.Put(e.result, path...).At("main", "main").Value()
	isResultMasked := false
	for _, pointer := range e.masked {
		if within, isOfResult := strings.CutPrefix(pointer+"/", "/result/"); isOfResult {
			whole := slices.Concat(path, strings.FieldsFunc(within, func(c rune) bool { return c == '/' }))
			pointer = strings.Join(append([]string{"/result"}, whole[min(2, len(whole)):]...), "/")
			isResultMasked = true
		}
		upload.Masked = append(upload.Masked, pointer)
	}
	if allowed := policies.NewDocument(upload.Result).At("outcome", "allow"); allowed != nil && len(path) > 2 {
		upload.Result = policies.NewDocument(upload.Result).With([]string{"allowed"}, allowed).Value()
	}
	isAlwaysDefined := len(path) <= 3 || slices.Equal(path[2:], []string{"outcome", "allow"})
	upload.Failed = e.failed || (e.result == nil && !isResultMasked && isAlwaysDefined)
	if e.input == nil && !slices.Contains(e.masked, "/input") {
		upload.Input = ast.NewObject()
	}
	return workspace.AgentDecision{Upload: upload, BundleID: e.bundle}, true
}
