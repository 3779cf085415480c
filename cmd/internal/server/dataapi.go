package server

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/version"

	"overrule/policies"
	"overrule/policies/workspace"
)

// Each system answers below /systems/ID as an OPA does at its root, for data.main.main and
// what is above and below it. Every other document is undefined: a decider may not read policy or data.

var opaCodes = map[policies.Code]string{
	policies.Invalid: "invalid_parameter", policies.TooLarge: "invalid_parameter", policies.NotFound: "resource_not_found",
	policies.Unauthenticated: "unauthorized", policies.Forbidden: "unauthorized",
}

func opaError(err *policies.Error) []byte {
	code, known := opaCodes[err.Code]
	if !known {
		code = "internal_error"
	}
	return policies.Encode(errorBody{code, err.Error()})
}

const onlyMain = "only main/main, and the paths above and below it, can be asked here"

func appendWarning(out []byte, message string) []byte {
	out = append(out, `"warning":`...)
	return append(append(out, policies.Encode(errorBody{"api_usage_warning", message})...), ',')
}

func leadsToDecision(path []string) bool {
	return !slices.ContainsFunc(path[:min(2, len(path))], func(key string) bool { return key != "main" })
}

// dataPath returns the keys after /systems/ID/VERSION/data. One may have a slash in it, as %2F.
func dataPath(r *http.Request) []string {
	const before = 4
	keys := strings.FieldsFunc(r.URL.EscapedPath(), func(c rune) bool { return c == '/' })[before:]
	for i, key := range keys {
		keys[i], _ = url.PathUnescape(key) // net/url has escaped it
	}
	return keys
}

// isSet reads a parameter as OPA does: it is on if it is there, with no value or "true".
func isSet(r *http.Request, parameter string) bool {
	return r.URL.RawQuery != "" && slices.ContainsFunc(r.URL.Query()[parameter], func(value string) bool {
		return value == "" || strings.EqualFold(value, "true")
	})
}

func (s *Server) serveData(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	started := time.Now()
	input, err := s.dataInput(w, r, view)
	if err != nil {
		return err
	}
	path := dataPath(r)
	answer := append(make([]byte, 0, 1024), '{')
	parsed := time.Now()
	if leadsToDecision(path) {
		decision, err := decideKnown(ctx, w, view, workspace.Question{System: r.PathValue("id"), Input: input})
		if err != nil {
			return err
		}
		answer, err = appendResult(answer, decision, path)
		if err != nil {
			return err
		}
	}
	switch {
	case !leadsToDecision(path):
		answer = appendWarning(answer, onlyMain)
	case (input == nil || input == ast.NullValue) && r.Method == http.MethodPost:
		answer = appendWarning(answer, "'input' key missing from the request")
	case r.URL.RawQuery != "" && !slices.Contains([]string{"", "off"}, r.URL.Query().Get("explain")):
		answer = appendWarning(answer, "there is no trace here: ask /graphql for the decision's explanation")
	}
	if isSet(r, "metrics") || isSet(r, "instrument") {
		answer = appendMember(answer, "metrics", map[string]time.Duration{
			"timer_rego_input_parse_ns": parsed.Sub(started), "timer_rego_query_eval_ns": time.Since(parsed), "timer_server_handler_ns": time.Since(started),
		})
	}
	if isSet(r, "provenance") {
		answer = appendMember(answer, "provenance", provenance{Version: version.Version, Revision: strconv.Itoa(view.SnapshotRevision())})
	}
	return writeDocument(w, r, append(bytes.TrimSuffix(answer, []byte(",")), '}'))
}

// provenance has the version of OPA that evaluates, and the workspace's revision.
type provenance struct {
	Version        string `json:"version"`
	BuildCommit    string `json:"build_commit"`
	BuildTimestamp string `json:"build_timestamp"`
	BuildHostname  string `json:"build_hostname"`
	Revision       string `json:"revision"`
}

func appendMember[T any](out []byte, name string, value T) []byte {
	out = append(policies.AppendString(out, name), ':')
	return append(append(out, policies.Encode(value)...), ',')
}

func writeDocument(w http.ResponseWriter, r *http.Request, document []byte) error {
	if r.URL.RawQuery != "" && r.URL.Query().Has("pretty") && r.URL.Query().Get("pretty") != "false" {
		var indented bytes.Buffer
		if err := json.Indent(&indented, document, "", "  "); err != nil {
			return err
		}
		document = indented.Bytes()
	}
	writeBody(w, http.StatusOK, jsonContentType, append(document, '\n'))
	return nil
}

// serveDefaultDecision is for a POST to an OPA's root.
func (s *Server) serveDefaultDecision(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	return s.serveBareDocument(ctx, w, r, view, []string{"main", "main"})
}

func (s *Server) serveDataV0(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	return s.serveBareDocument(ctx, w, r, view, dataPath(r))
}

// serveBareDocument takes the whole body for the input, and answers with the document alone.
func (s *Server) serveBareDocument(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View, path []string) error {
	input, err := s.bodyValue(r, view, s.config.Limits.Nesting)
	if err != nil {
		return err
	}
	input = cmp.Or(input, ast.NullValue) // as OPA reads an empty body here
	var document ast.Value
	undefined := "document undefined: " + ast.DefaultRootRef.Concat(termsOf(path)).String()
	if leadsToDecision(path) {
		decision, err := decideKnown(ctx, w, view, workspace.Question{System: r.PathValue("id"), Input: input})
		if err == nil {
			document, err = documentAt(decision, path)
		}
		if err != nil {
			return err
		}
	} else {
		undefined += "; " + onlyMain
	}
	if document == nil {
		writeJSON(w, http.StatusNotFound, errorBody{"undefined_document", undefined})
		return nil
	}
	return writeDocument(w, r, policies.AppendJSON(nil, document))
}

func termsOf(keys []string) []*ast.Term {
	terms, _ := policies.Items(policies.StringArray(keys))
	return terms
}

// serveSystemHealth needs no token, as an OPA's does not.
func (s *Server) serveSystemHealth(w http.ResponseWriter, r *http.Request) {
	if err := s.checkSystemInPublic(r); err != nil {
		s.fail(w, opaError, err)
	} else if state, isReady := s.readiness(); isReady {
		writeJSON(w, http.StatusOK, struct{}{})
	} else {
		writeJSON(w, http.StatusInternalServerError, map[string]string{"error": "the server is " + state.Status})
	}
}

// appendResult leaves the answer ready for another member.
func appendResult(out []byte, decision *workspace.Decision, path []string) ([]byte, error) {
	if decision.ID != nil {
		out = append(policies.AppendString(append(out, `"decision_id":`...), *decision.ID), ',')
	}
	if len(path) == 2 {
		return append(decision.AppendResponse(append(out, `"result":`...)), ','), nil
	}
	document, err := documentAt(decision, path)
	if document != nil {
		out = append(policies.AppendJSON(append(out, `"result":`...), document), ',')
	}
	return out, err
}

// documentAt returns nil for one that is undefined.
func documentAt(decision *workspace.Decision, path []string) (ast.Value, error) {
	response, err := decision.Response()
	document := policies.Nest(response, "main", "main")
	for _, key := range path {
		document = partOf(document, key)
	}
	return document, err
}

// partOf looks in a decision's lists as OPA does in sets, where a member finds itself.
// A number that is no member is a position, which OPA would not answer and programs rely on here.
func partOf(document ast.Value, key string) ast.Value {
	member := ast.StringTerm(key)
	if number, err := strconv.Atoi(key); err == nil {
		member = ast.InternedTerm(number)
	}
	if members, _ := policies.Items(document); slices.ContainsFunc(members, member.Equal) {
		return member.Value
	}
	return policies.NewDocument(document).Lookup([]string{key}).Value()
}
