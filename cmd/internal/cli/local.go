package cli

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"time"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/server"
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
		if err := a.applyLocally(ctx, c, in); err != nil {
			return err
		}
		return run(c)
	})
}

// applyLocally applies some folders to a local server.
func (a *app) applyLocally(ctx context.Context, c *client.Client, in *folders) error {
	applied, err := client.Field[payload](ctx, c, applyMutation, client.Variables{"changes": in.changes(false)})
	// The rest of the warnings are for check to show. These mean that the answer may lack a deny.
	applied.Value.Warnings = slices.DeleteFunc(applied.Value.Warnings, func(warning problem) bool { return !hidesFiles(warning) })
	return errors.Join(err, a.report(applied.Value, in))
}
