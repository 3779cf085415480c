package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/workload"
)

// lab is a scratch folder with the binary, and the servers that run in it.
type lab struct {
	options
	dir, admin string
	binary     string
	progress   io.Writer
	running    []*server
	kept       map[workload.Shape]*server
	stores     int
	cleanups   []func()
}

func run(ctx context.Context, o options, out, progress io.Writer) error {
	if o.rounds < 1 || o.connections < 1 || o.duration <= 0 || o.scale <= 0 {
		return errors.New("-rounds, -connections, -duration and -scale must be more than 0")
	}
	if o.profiles != "" {
		if err := os.MkdirAll(o.profiles, 0o750); err != nil {
			return err
		}
	}
	l, err := newLab(o, progress)
	if err != nil {
		return err
	}
	defer l.close()
	if output, err := exec.CommandContext(ctx, "go", "build", "-o", l.binary, "overrule/cmd/overrule").CombinedOutput(); err != nil {
		return fmt.Errorf("building the server, which takes a clone as the working folder: %w\n%s", err, output)
	}
	if o.soak > 0 {
		return l.runSoak(ctx, out)
	}
	if o.against != "" {
		return l.measureAgainst(ctx, out)
	}
	trial := l.newTrial()
	if err := l.measureInTurn(ctx, trial); err != nil {
		return err
	}
	return trial.report(out)
}

func newLab(o options, progress io.Writer) (*lab, error) {
	dir, err := os.MkdirTemp("", "overrule-bench-")
	if err != nil {
		return nil, err
	}
	return &lab{options: o, dir: dir, admin: rand.Text(), binary: filepath.Join(dir, "overrule"), progress: progress, kept: map[workload.Shape]*server{}}, nil
}

func (l *lab) close() {
	for _, s := range l.running {
		s.stop()
	}
	for _, cleanup := range l.cleanups {
		cleanup()
	}
	_ = os.RemoveAll(l.dir)
}

func (l *lab) scaled(n int) int { return max(1, int(float64(n)*l.scale)) }

// folder writes a workspace to disk, once.
func (l *lab) folder(shape workload.Shape) (string, error) {
	root := filepath.Join(l.dir, shape.String())
	if _, err := os.Stat(root); err == nil {
		return root, nil
	}
	for name, content := range shape.Files() {
		path := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return "", err
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			return "", err
		}
	}
	return root, nil
}

// installation is what it took to get a workspace into a new store, and to start on it.
type installation struct {
	applying, starting time.Duration
	applyingPeak       float64
}

// install applies a workspace as a user would, and then starts the server again.
func (l *lab) install(ctx context.Context, shape workload.Shape, flags ...string) (*server, installation, error) {
	var took installation
	folder, err := l.folder(shape)
	if err != nil {
		return nil, took, err
	}
	l.stores++
	store := filepath.Join(l.dir, fmt.Sprint(l.stores, ".db"))
	s, err := l.startOverrule(ctx, store)
	if err != nil {
		return nil, took, err
	}
	apply := exec.CommandContext(ctx, l.binary, "apply", "--server", s.url(), folder)
	apply.Env = append(os.Environ(), "OVERRULE_TOKEN="+l.admin)
	began := time.Now()
	if output, err := apply.CombinedOutput(); err != nil {
		return nil, took, fmt.Errorf("applying %s: %w\n%.2000s", shape, err, output)
	}
	took.applying = time.Since(began)
	took.applyingPeak = s.memory("VmHWM")
	s.stop()
	began = time.Now()
	s, err = l.startOverrule(ctx, store, flags...)
	took.starting = time.Since(began)
	return s, took, err
}

// profiling returns the flags that have a server write its profile, if that is wanted.
func (l *lab) profiling(name string) []string {
	if l.profiles == "" {
		return nil
	}
	return []string{"--cpu-profile", filepath.Join(l.profiles, name+".pprof")}
}

// serverFor returns the one lasting server of a workspace.
func (l *lab) serverFor(ctx context.Context, shape workload.Shape) (*server, error) {
	if s := l.kept[shape]; s != nil {
		return s, nil
	}
	s, _, err := l.install(ctx, shape, l.profiling(shape.String())...)
	if err != nil {
		return nil, err
	}
	created, err := client.Field[struct{ Secret string }](ctx, s.api,
		`mutation { createToken(input: {name: "load", grants: [{role: VIEWER}, {role: DECIDER}, {role: AGENT}]}) { secret } }`, nil)
	s.token = created.Value.Secret
	l.kept[shape] = s
	return s, err
}

// startOPA runs stock OPA on a system's bundle, with the settings that make it fastest.
func (l *lab) startOPA(ctx context.Context, from *server, system string) (*server, error) {
	download, err := from.api.Download(ctx, bundlePath(system))
	if err != nil {
		return nil, err
	}
	defer download.Close()
	archive, err := io.ReadAll(download)
	if err != nil {
		return nil, err
	}
	bundle := filepath.Join(l.dir, fmt.Sprint(len(l.running), ".tar.gz"))
	if err := os.WriteFile(bundle, archive, 0o600); err != nil {
		return nil, err
	}
	return l.start(ctx, "/health?bundles", []string{"GOGC=800"}, func(address string) []string {
		return []string{"opa", "run", "--server", "--addr", address, "--skip-version-check",
			"--optimize-store-for-read-speed", "--log-level", "error", "--bundle", bundle}
	})
}

func (l *lab) startOverrule(ctx context.Context, store string, flags ...string) (*server, error) {
	s, err := l.start(ctx, "/readyz", []string{"OVERRULE_ADMIN_TOKEN=" + l.admin}, func(address string) []string {
		return append([]string{l.binary, "serve", "--listen", address, "--store", store, "--log-level", "error"}, flags...)
	})
	if err != nil {
		return nil, err
	}
	s.api.Token = l.admin
	s.logs = true
	return s, nil
}

func bundlePath(system string) string { return "/systems/" + system + "/bundle.tar.gz" }
