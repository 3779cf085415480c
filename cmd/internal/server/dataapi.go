package server

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/folder"
	"overrule/policies/workspace"
)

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

const missingInputWarning = `"warning":{"code":"api_usage_warning","message":"'input' key missing from the request"},`

// serveData answers as OPA's Data API does, for data.main.main and what is above and below it.
// Every other document is undefined: a decider may not read policy or data.
func (s *Server) serveData(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	input, err := s.dataInput(w, r)
	if err != nil {
		return err
	}
	path := strings.FieldsFunc(r.PathValue("path"), func(c rune) bool { return c == '/' })
	answer := []byte{'{'}
	if above := path[:min(2, len(path))]; !slices.ContainsFunc(above, func(key string) bool { return key != "main" }) {
		decision, err := decideKnown(ctx, w, view, workspace.Question{System: r.PathValue("id"), Input: input})
		if err != nil {
			return err
		}
		answer, err = appendResult(make([]byte, 0, 1024), decision, path)
		if err != nil {
			return err
		}
	}
	if input == nil && r.Method == http.MethodPost {
		answer = append(answer, missingInputWarning...)
	}
	answer = append(bytes.TrimSuffix(answer, []byte(",")), "}\n"...)
	if r.URL.RawQuery != "" && r.URL.Query().Has("pretty") && r.URL.Query().Get("pretty") != "false" {
		var indented bytes.Buffer
		if err := json.Indent(&indented, answer, "", "  "); err != nil {
			return err
		}
		answer = indented.Bytes()
	}
	writeBody(w, http.StatusOK, jsonContentType, answer)
	return nil
}

// decideKnown is for the routes that have the system in their URL, where an unknown one is a 404.
func decideKnown(ctx context.Context, w http.ResponseWriter, view *workspace.View, question workspace.Question) (*workspace.Decision, error) {
	if err := view.CheckDecider(question.System); err != nil {
		return nil, err
	}
	w.Header()[revisionHeader] = []string{strconv.Itoa(view.SnapshotRevision())}
	return view.Decide(ctx, question)
}

// appendResult opens the answer, and leaves it ready for another member.
func appendResult(out []byte, decision *workspace.Decision, path []string) ([]byte, error) {
	out = append(out, '{')
	if decision.ID != nil {
		out = append(policies.AppendString(append(out, `"decision_id":`...), *decision.ID), ',')
	}
	if len(path) == 2 {
		return append(decision.AppendResponse(append(out, `"result":`...)), ','), nil
	}
	response, err := decision.Response()
	if result := policies.EmptyDocument.Put(response, "main", "main").Lookup(path); result != nil {
		out = append(policies.AppendJSON(append(out, `"result":`...), result.Value()), ',')
	}
	return out, err
}

// dataInput returns nil for a request that has no input.
func (s *Server) dataInput(w http.ResponseWriter, r *http.Request) (input ast.Value, err error) {
	switch r.Method {
	case http.MethodGet:
		if text := r.URL.Query().Get("input"); text != "" {
			input, err = policies.ParseJSON([]byte(text))
			if err != nil {
				err = policies.Errorf(policies.Invalid, "parameter contains malformed input document: %v", err)
			}
		}
	case http.MethodPost:
		err = s.withBody(r, s.inputLimits(), func(body []byte) error {
			if len(bytes.TrimSpace(body)) == 0 {
				return nil
			}
			request, err := folder.ParseValue(string(body), strings.Contains(r.Header.Get("Content-Type"), "yaml"), s.config.Limits.Nesting+1)
			if _, isObject := request.(ast.Object); err == nil && !isObject && request != nil && request != ast.NullValue {
				err = policies.Errorf(policies.Invalid, `expected an object such as {"input": {…}}`)
			}
			if err != nil && err.Code == policies.TooLarge {
				return policies.TooDeep("the input", s.config.Limits.Nesting)
			} else if err != nil {
				return policies.Errorf(policies.Invalid, "body contains malformed input document: %s", err.Message)
			}
			input = policies.Field(request, "input")
			return nil
		})
	default:
		err = wrongMethod(w, "GET, POST", "documents can only be read here: change them through /graphql")
	}
	return input, err
}
