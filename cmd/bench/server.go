package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"overrule/cmd/internal/client"
)

// server is a process that listens on loopback.
type server struct {
	process  *os.Process
	ended    chan struct{}
	address  string
	api      *client.Client // as the administrator
	token    string         // for the load
	logs     bool
	editions atomic.Int64
}

func (s *server) url() string { return "http://" + s.address }

// start runs a command on a free port, and waits until a path answers.
func (l *lab) start(ctx context.Context, ready string, environment []string, command func(address string) []string) (*server, error) {
	free, err := (&net.ListenConfig{}).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s := &server{address: free.Addr().String(), ended: make(chan struct{})}
	s.api = &client.Client{URL: s.url(), HTTP: &http.Client{}}
	args := command(s.address)
	process := exec.CommandContext(context.WithoutCancel(ctx), args[0], args[1:]...)
	process.Env = append(os.Environ(), environment...)
	process.Stderr = os.Stderr
	if err := free.Close(); err != nil {
		return nil, err
	}
	if err := process.Start(); err != nil {
		return nil, err
	}
	s.process = process.Process
	l.running = append(l.running, s)
	go func() {
		defer close(s.ended)
		_ = process.Wait() // a server that fails says why on standard error
	}()
	for {
		if _, err := s.get(ctx, ready); err == nil {
			return s, nil
		}
		select {
		case <-s.ended:
			return nil, fmt.Errorf("%s ended before it was ready", args[0])
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(5 * time.Millisecond):
		}
	}
}

func (s *server) stop() {
	s.api.HTTP.CloseIdleConnections()
	_ = s.process.Signal(syscall.SIGTERM) // it may have ended already
	<-s.ended
}

func (s *server) get(ctx context.Context, path string) (string, error) {
	body, err := s.api.Download(ctx, path)
	if err != nil {
		return "", err
	}
	defer body.Close()
	text, err := io.ReadAll(body)
	return string(text), err
}

// numberAfter returns the number on the line that starts with a name, or NaN.
func numberAfter(name, text string) float64 {
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == name {
			if number, err := strconv.ParseFloat(words[1], 64); err == nil {
				return number
			}
		}
	}
	return math.NaN()
}

// memory returns one of the process's sizes in MiB, or NaN on a system without /proc.
func (s *server) memory(name string) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.Pid))
	return numberAfter(name+":", string(status)) / 1024
}

// metric returns one of Overrule's metrics, or NaN.
func (s *server) metric(ctx context.Context, name string) float64 {
	metrics, _ := s.get(ctx, "/metrics")
	return numberAfter(name, metrics)
}

// dropped waits for the decision log to catch up, and returns how many entries it has dropped.
func (s *server) dropped(ctx context.Context) (float64, error) {
	if !s.logs {
		return math.NaN(), nil
	}
	_, err := client.Data[struct{}](ctx, s.api, `{ decisions(first: 1) { nodes { id } } }`, nil)
	return s.metric(ctx, "overrule_decision_log_dropped_total"), err
}
