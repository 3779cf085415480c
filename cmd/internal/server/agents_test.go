package server

import (
	"net/http"
	"testing"
	"time"
)

func TestALongPollEndsBeforeAProxyWithTheSameTimeOutWould(t *testing.T) {
	for preference, want := range map[string]time.Duration{
		"modes=snapshot,delta;wait=60": 55 * time.Second, "wait=10": 9 * time.Second, "wait=99999": 595 * time.Second, "modes=snapshot": 0,
	} {
		if got := patienceFor(http.Header{"Prefer": {preference}}); got != want {
			t.Errorf("%s waits %s, want %s", preference, got, want)
		}
	}
}
