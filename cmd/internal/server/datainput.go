package server

import (
	"bytes"
	"net/http"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/folder"
	"overrule/policies/workspace"
)

// dataInput returns nil for a request that has no input.
func (s *Server) dataInput(w http.ResponseWriter, r *http.Request, view *workspace.View) (ast.Value, error) {
	switch r.Method {
	case http.MethodGet:
		return inputInURL(r)
	case http.MethodPost:
		request, err := s.bodyValue(r, view, s.config.Limits.Nesting+1)
		if err == nil && !isObject(request) && request != nil && request != ast.NullValue {
			err = invalid(`body contains malformed input document: expected an object such as {"input": {…}}`)
		}
		return inputIn(request), err
	}
	return nil, wrongMethod(w, "GET, POST", "documents can only be read here: change them through /graphql")
}

// inputIn takes the key in any case, as OPA does.
func inputIn(request ast.Value) ast.Value {
	if input := policies.Field(request, "input"); input != nil || !isObject(request) {
		return input
	}
	for key, value := range policies.NewDocument(request).All() {
		if strings.EqualFold(key, "input") {
			return value
		}
	}
	return nil
}

// inputInURL takes the last of several, as OPA does.
func inputInURL(r *http.Request) (input ast.Value, err error) {
	if texts := r.URL.Query()["input"]; len(texts) > 0 && texts[len(texts)-1] != "" {
		input, err = policies.ParseJSON([]byte(texts[len(texts)-1]))
	}
	if err != nil {
		return nil, invalid("parameter contains malformed input document: %v", err)
	}
	return input, nil
}

// bodyValue reads JSON or YAML. It returns nil for an empty body.
func (s *Server) bodyValue(r *http.Request, view *workspace.View, nesting int) (value ast.Value, err error) {
	err = s.withBody(r, view, s.inputLimits(), func(body []byte) error {
		if len(bytes.TrimSpace(body)) == 0 {
			return nil
		}
		var bad *policies.Error
		value, bad = folder.ParseValue(string(body), strings.Contains(r.Header.Get("Content-Type"), "yaml"), nesting)
		switch {
		case bad == nil:
			return nil
		case bad.Code == policies.TooLarge:
			return policies.TooDeep("the input", s.config.Limits.Nesting)
		}
		return invalid("body contains malformed input document: %s", bad.Message)
	})
	return value, err
}
