package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"
	"time"

	"overrule/policies/citest"
)

// This shows that the benchmark runs and that both servers answer rightly. It judges no speed.
func TestATinyRunReportsEveryTarget(t *testing.T) {
	citest.Slow(t)
	_, err := exec.LookPath("opa")
	citest.Need(t, err == nil, "opa on the PATH")
	t.Setenv("OVERRULE_EVAL_TIMEOUT", "30s") // other tests may be starving the machine
	var out strings.Builder
	if err := run(t.Context(), options{rounds: 1, connections: 2, duration: 100 * time.Millisecond, scale: 0.005}, &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	if got := strings.Count(out.String(), " at least ") + strings.Count(out.String(), " at most "); got != 29 {
		t.Errorf("%d targets in\n%s", got, &out)
	}
}

func TestAWrongAnswerFailsTheLoad(t *testing.T) {
	wrong := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"allowed":true}`) }))
	defer wrong.Close()
	s := &server{address: wrong.Listener.Addr().String()}
	if _, err := s.drive(t.Context(), []exchange{s.post("/", "{}", `{"allowed":false`)}, 1, time.Millisecond); err == nil || !strings.Contains(err.Error(), "wrong answer") {
		t.Errorf("got %v", err)
	}
}

func TestGrowthFailsTheSoak(t *testing.T) {
	if err := levelsOff("x", []float64{1, 5, 9, 10, 10, 9}); err != nil {
		t.Error(err)
	}
	if levelsOff("x", []float64{1, 2, 3, 4, 5, 6}) == nil {
		t.Error("steady growth passed")
	}
}
