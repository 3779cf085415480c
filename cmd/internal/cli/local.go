package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/server"
	"overrule/policies"
	"overrule/policies/folder"
)

// inProcess carries requests straight to a handler, with no socket.
type inProcess struct{ http.Handler }

func (p inProcess) RoundTrip(request *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	p.ServeHTTP(recorder, request)
	return recorder.Result(), nil
}

const localTimeout = time.Hour

// withLocalServer runs a command against an empty server of its own, so that
// what works offline is the very code that works online.
func withLocalServer(ctx context.Context, run func(*client.Client) error) error {
	return withLocal(ctx, func(_ *server.Server, c *client.Client) error { return run(c) })
}

func withLocal(ctx context.Context, run func(*server.Server, *client.Client) error) error {
	dir, err := os.MkdirTemp("", "overrule-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	config := server.DefaultConfig()
	config.Store = filepath.Join(dir, "overrule.db")
	config.DecisionLog = false
	config.RequestTimeout = localTimeout
	s, err := server.Open(ctx, config, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer s.Close()
	return run(s, &client.Client{URL: "http://localhost", HTTP: &http.Client{Transport: inProcess{s}}})
}

// withPolicy runs a command against some folders, or against the server if there are none.
func (a *app) withPolicy(ctx context.Context, dirs []string, system string, run func(*client.Client) error) error {
	dirs = slices.DeleteFunc(dirs, func(dir string) bool { return dir == "" })
	if len(dirs) == 0 {
		c, err := a.client()
		if err != nil {
			return err
		}
		return run(c)
	}
	in, err := a.readFolders(dirs, system)
	if err != nil {
		return err
	}
	return withLocalServer(ctx, func(c *client.Client) error {
		if err := a.load(ctx, c, in); err != nil {
			return err
		}
		return run(c)
	})
}

// load applies some folders to a local server.
func (a *app) load(ctx context.Context, c *client.Client, in *folders) error {
	applied, err := client.Field[payload](ctx, c, applyMutation, client.Variables{"changes": in.changes(false)})
	// The rest of the warnings are for check to show. These mean that the answer may lack a deny.
	applied.Value.Warnings = slices.DeleteFunc(applied.Value.Warnings, func(warning problem) bool { return !hidesFiles(warning) })
	return errors.Join(err, a.report(applied.Value, in))
}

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
