package main

import (
	"bufio"
	"os"
	"os/exec"
	"testing"

	"overrule/cmd/internal/apitest"
)

func TestTailPrintsDecisionsUntilItIsInterrupted(t *testing.T) {
	s := serve(t, "--demo")
	tail := exec.CommandContext(t.Context(), "overrule", "decisions", "tail", "--denied", "--json", "--server", s.URL)
	output, err := tail.StdoutPipe()
	if err == nil {
		err = tail.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	s.AwaitMetric(apitest.StreamsInFlight, 1)
	lines := make(chan string, 1000)
	go func() {
		for scanner := bufio.NewScanner(output); scanner.Scan(); {
			lines <- scanner.Text()
		}
	}()
	// The stream is counted a moment before it starts to listen.
	apitest.Eventually(t, "a decision is printed", func() bool {
		s.Decide("partner-management", `{"subject": "ana@acme.test", "action": "read", "resource": "/partners"}`, "allowed").Is(`{"allowed": true}`)
		s.Decide("employee-portal", `{"subject": "nobody"}`, "allowed")
		return len(lines) > 0
	})
	apitest.Parse(t, []byte(<-lines)).Get("subject").Is(`"nobody"`)
	if err := tail.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	if err := tail.Wait(); err != nil {
		t.Errorf("an interrupt ends it with %v", err)
	}
}
