package policies_test

import (
	"testing"

	"overrule/policies"
)

func TestMeanwhileStartsUnaskedAndRunsOnce(t *testing.T) {
	started := make(chan struct{})
	result := policies.Meanwhile(func() int {
		close(started) // a second run would panic here
		return 7
	})
	<-started
	for range 2 {
		if got := result(); got != 7 {
			t.Fatalf("got %d", got)
		}
	}
}

func TestMeanwhilePassesOnAPanic(t *testing.T) {
	started := make(chan struct{})
	result := policies.Meanwhile(func() int {
		close(started)
		panic("broken")
	})
	<-started
	defer func() {
		if cause := recover(); cause != "broken" {
			t.Errorf("got %v", cause)
		}
	}()
	result()
}
