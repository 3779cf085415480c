package engine

import (
	"context"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/program"
)

func TestARequestGivesUpOnACompilationThatThenServesTheNext(t *testing.T) {
	cache := newProgramCache[program.Program](programsKept)
	release := make(chan struct{})
	compilations := 0
	compile := func() (*program.Program, *policies.Problem) {
		compilations++
		<-release
		return program.Empty, nil
	}
	ended, end := context.WithCancel(t.Context())
	end()
	for code, wait := range map[string]patience{eval.TimeoutCode: {limit: time.Millisecond}, eval.CancelledCode: {abandoned: ended.Done()}} {
		if _, problem := cache.get(wait, programKey{}, compile); problem == nil || problem.Code != code {
			t.Errorf("got %v, want %s", problem, code)
		}
	}
	close(release)
	if compiled, problem := cache.get(untilCompiled, programKey{}, compile); compiled != program.Empty || problem != nil || compilations != 1 {
		t.Errorf("got %v after %d compilations", problem, compilations)
	}
}
