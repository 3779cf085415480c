package apitest

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Recording is a workspace, and what DAS's Rego answers for some requests to it.
type Recording struct {
	Name     string
	Files    Files
	Requests []RecordedRequest
}

// RecordedRequest is one request and its answer.
type RecordedRequest struct {
	System        string
	Input, Result json.RawMessage
}

// Body is the request as OPA's Data API takes it.
func (r RecordedRequest) Body() string { return `{"input":` + string(r.Input) + `}` }

// Check fails the test unless a result is the recorded one.
func (r RecordedRequest) Check(result JSON) {
	result.t.Helper()
	got := result.Unordered().String()
	want := Parse(result.t, r.Result).Unordered().String()
	if got != want {
		result.t.Errorf("%s on %s:\n got %s\nwant %s", r.Input, r.System, got, want)
	}
}

// Recordings reads all the recordings in a folder.
func Recordings(t testing.TB, dir string) (recordings []Recording) {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join(dir, "*.json"))
	for _, path := range paths {
		recording := Recording{Name: strings.TrimSuffix(filepath.Base(path), ".json")}
		text, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(text, &recording)
		}
		if err != nil {
			t.Fatal(err)
		}
		recordings = append(recordings, recording)
	}
	if len(recordings) == 0 {
		t.Fatalf("no recordings in %s", dir)
	}
	return recordings
}
