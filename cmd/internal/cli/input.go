package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/folder"
)

// readInput reads a file, or standard input for -, however it was saved.
func (a *app) readInput(name string) (string, error) {
	var raw []byte
	var err error
	if name == "-" {
		name = "standard input"
		raw, err = io.ReadAll(a.in)
	} else {
		raw, err = os.ReadFile(name)
	}
	if err != nil {
		return "", err
	}
	text, err := folder.Decode(raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", name, err)
	}
	return text, nil
}

// readValue reads JSON from a file or standard input, or YAML from a file so named.
func (a *app) readValue(name string) (ast.Value, error) {
	text, err := a.readInput(name)
	if err != nil {
		return nil, err
	}
	const deepest = 1000 // the server applies its own limit
	extension := strings.ToLower(filepath.Ext(name))
	value, doubts, bad := folder.ParseFile(text, extension == ".yaml" || extension == ".yml", deepest)
	if name == "-" {
		name = "standard input"
	}
	switch {
	case bad != nil && bad.Location != nil:
		bad.Location.File = name
		return nil, bad
	case bad != nil:
		return nil, fmt.Errorf("%s: %w", name, bad)
	case value == nil:
		return nil, fmt.Errorf("%s is empty", name)
	}
	for _, doubt := range doubts {
		a.warn(problem{Code: doubt.Code, Message: doubt.Message, Location: &location{name, doubt.Location.Line, doubt.Location.Column}}, nil)
	}
	return value, nil
}

func rawJSON(value ast.Value) json.RawMessage { return policies.AppendJSON(nil, value) }
