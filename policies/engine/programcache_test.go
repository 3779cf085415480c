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
	for code, wait := range map[string]compileWait{eval.TimeoutCode: {limit: time.Millisecond}, eval.CancelledCode: {abandoned: ended.Done()}} {
		if _, problem := cache.get(wait, programKey{}, compile); problem == nil || problem.Code != code {
			t.Errorf("got %v, want %s", problem, code)
		}
	}
	close(release)
	if compiled, problem := cache.get(untilCompiled, programKey{}, compile); compiled != program.Empty || problem != nil || compilations != 1 {
		t.Errorf("got %v after %d compilations", problem, compilations)
	}
}

func TestTrimmingKeepsTheLatestProgramsThatFit(t *testing.T) {
	cache := newProgramCache[int](formsKept)
	compiled := 0
	get := func(name string) {
		_, _ = cache.get(untilCompiled, programKey{misread: name}, func() (*int, *policies.Problem) {
			compiled++
			return new(4), nil
		})
	}
	for _, name := range []string{"a", "b", "c", "a"} {
		get(name)
	}
	cache.trim(9, func(size *int) int { return *size })
	get("a")
	get("c")
	before := compiled
	get("b")
	if before != 3 || compiled != 4 {
		t.Errorf("compiled %d times before b and %d after, want 3 and 4", before, compiled)
	}
}
