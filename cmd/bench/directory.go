package main

import (
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/workload"
	"overrule/policies"
)

// follower is a server whose users and groups come from SCIM. The directory answers from
// text that is ready, so that the time goes to the server and the sync is as dense as it can be.
type follower struct {
	*lab
	shape   workload.Shape
	server  *server
	hasLeft atomic.Bool
}

func (f *follower) serveDirectory() string {
	withLeaver, groups := f.shape.Directory(true)
	without, _ := f.shape.Directory(false)
	directory := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		all := withLeaver
		switch {
		case r.URL.Path == "/Groups":
			all = groups
		case f.hasLeft.Load():
			all = without
		}
		start, _ := strconv.Atoi(r.FormValue("startIndex"))
		count, _ := strconv.Atoi(r.FormValue("count"))
		rest := all[min(start-1, len(all)):]
		fmt.Fprintf(w, `{"totalResults":%d,"Resources":[%s]}`, len(all), strings.Join(rest[:min(count, len(rest))], ","))
	}))
	f.cleanups = append(f.cleanups, directory.Close)
	return directory.URL
}

func (f *follower) start(ctx context.Context) (err error) {
	if f.server != nil {
		return nil
	}
	file := filepath.Join(f.dir, "sources.yaml")
	text := fmt.Sprintf("sources: {people: {scim: {url: %q}, into: {owner: %s, path: object}, every: 1d}}", f.serveDirectory(), workload.SystemID(0))
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		return err
	}
	f.server, _, err = f.install(ctx, f.shape, append(f.profiling("following"), "--sources", file)...)
	if err != nil {
		return err
	}
	f.server.token = f.admin
	return f.sync(ctx)
}

func (f *follower) sync(ctx context.Context) error {
	synced, err := client.Field[struct{ UserErrors []struct{ Message string } }](ctx, f.server.api, `mutation { syncSource(name: "people") { userErrors { message } } }`, nil)
	if err == nil && len(synced.Value.UserErrors) > 0 {
		err = fmt.Errorf("syncing: %v", synced.Value.UserErrors)
	}
	return err
}

// changeOneUser has one user leave, or come back.
func (f *follower) changeOneUser(ctx context.Context) error {
	f.hasLeft.Store(!f.hasLeft.Load())
	return f.sync(ctx)
}

// idle lasts several times as long as other loads, since with so large a heap it matters whether a collection falls within it.
func (f *follower) idle(ctx context.Context) (figures, error) {
	return f.loadDuring(ctx, func(ctx context.Context) error { return policies.Pause(ctx, 8*f.duration) })
}

// syncing lasts from the start of one sync to its end.
func (f *follower) syncing(ctx context.Context) (figures, error) {
	return f.loadDuring(ctx, f.changeOneUser)
}

func (f *follower) loadDuring(ctx context.Context, work func(context.Context) error) (figures, error) {
	if err := f.start(ctx); err != nil {
		return nil, err
	}
	return f.lab.loadDuring(ctx, f.server, f.shape, work)
}

func (f *follower) oneSync(ctx context.Context) (figures, error) {
	if err := f.start(ctx); err != nil {
		return nil, err
	}
	before, err := f.server.historyBytes(ctx)
	if err != nil {
		return nil, err
	}
	began := time.Now()
	if err := f.changeOneUser(ctx); err != nil {
		return nil, err
	}
	found := figures{timeColumn: milliseconds(time.Since(began)), peakColumn: f.server.memory("VmHWM")}
	after, err := f.server.historyBytes(ctx)
	found[bytesColumn] = float64(after - before)
	return found, err
}

// historyBytes is the size of all the revisions, as a backup has them before it is packed.
func (s *server) historyBytes(ctx context.Context) (int64, error) {
	backup, err := s.api.Download(ctx, "/backup")
	if err != nil {
		return 0, err
	}
	defer backup.Close()
	unpacked, err := gzip.NewReader(backup)
	if err != nil {
		return 0, err
	}
	return io.Copy(io.Discard, unpacked)
}
