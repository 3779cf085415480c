package engine

import (
	"context"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/program"
)

// programCache keeps the programs that are compiled when a request first needs
// them. They outlast that request, so its end must not stop their compiling.
type programCache struct {
	recent *lru.Cache[programKey, *compilation]
}

type programKey struct {
	stack   *compiledRego
	system  *compiledRego // nil for a program that systems share
	misread string
}

// compilation has a program or a problem once done is closed.
type compilation struct {
	done    chan struct{}
	program *program.Program
	problem *policies.Problem
}

// patience is how long a caller waits for a program. The zero patience has no end.
type patience struct {
	abandoned <-chan struct{}
	limit     time.Duration
}

var untilCompiled patience

func (p patience) isAbandoned() bool {
	select {
	case <-p.abandoned:
		return true
	default:
		return false
	}
}

// patienceOf a request is as long as compiling may take when Rego is saved.
func (g *Graph) patienceOf(ctx context.Context) patience {
	return patience{abandoned: ctx.Done(), limit: g.compileTimeout()}
}

func newProgramCache() *programCache {
	// This is every pair of a thousand systems, with eight stacks each.
	const kept = 8192
	recent, _ := lru.New[programKey, *compilation](kept) // it fails only for a size below 1
	return &programCache{recent}
}

func (c *programCache) get(wait patience, key programKey, compile func() (*program.Program, *policies.Problem)) (*program.Program, *policies.Problem) {
	if known, isKnown := c.recent.Get(key); isKnown {
		return known.await(wait)
	}
	started := &compilation{done: make(chan struct{})}
	if earlier, lostRace, _ := c.recent.PeekOrAdd(key, started); lostRace {
		return earlier.await(wait)
	}
	go started.run(compile)
	return started.await(wait)
}

func (c *compilation) run(compile func() (*program.Program, *policies.Problem)) {
	defer close(c.done)
	defer func() {
		if cause := recover(); cause != nil {
			c.problem = policies.Problemf(eval.BrokenPolicyCode, nil, "compiling failed: %v", cause)
		}
	}()
	c.program, c.problem = compile()
}

func (c *compilation) await(wait patience) (*program.Program, *policies.Problem) {
	select {
	case <-c.done:
		return c.program, c.problem
	default:
	}
	var tooLate <-chan time.Time
	if wait.limit > 0 {
		tooLate = time.After(wait.limit)
	}
	select {
	case <-c.done:
		return c.program, c.problem
	case <-wait.abandoned:
		return nil, policies.Problemf(eval.CancelledCode, nil, "the request ended while a stack was being compiled for the system")
	case <-tooLate:
		return nil, policies.Problemf(eval.TimeoutCode, nil, "a stack is still being compiled for the system after %s (--eval-timeout): ask again", wait.limit)
	}
}
