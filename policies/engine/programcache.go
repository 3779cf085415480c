package engine

import (
	"context"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"overrule/policies"
	"overrule/policies/engine/eval"
)

// programCache keeps the programs that are compiled when a request first needs
// them. They outlast that request, so its end must not stop their compiling.
type programCache[P any] struct {
	recent *lru.Cache[programKey, *compilation[P]]
}

type programKey struct {
	stack   *compiledRego // nil for the plain form of a system
	system  *compiledRego // nil for a program that systems share
	misread string
}

// compilation has a program or a problem once done is closed.
type compilation[P any] struct {
	done    chan struct{}
	program *P
	problem *policies.Problem
}

// compileWait is how long a caller waits for a program. The zero compileWait has no end.
type compileWait struct {
	abandoned <-chan struct{}
	limit     time.Duration
}

var untilCompiled compileWait

func (p compileWait) isAbandoned() bool {
	select {
	case <-p.abandoned:
		return true
	default:
		return false
	}
}

// compileWaitOf lets a request wait as long as compiling may take when Rego is saved.
func (g *Graph) compileWaitOf(ctx context.Context) compileWait {
	return compileWait{abandoned: ctx.Done(), limit: g.compileTimeout()}
}

const (
	// programsKept is every pair of a thousand systems, with eight stacks each.
	programsKept = 8192
	// formsKept are the plain forms of the systems that people are looking into just now. Each holds its whole compiler.
	formsKept     = 256
	formBytesKept = 4 << 20 // of their Rego
)

func newProgramCache[P any](kept int) *programCache[P] {
	recent, _ := lru.New[programKey, *compilation[P]](kept) // it fails only for a size below 1
	return &programCache[P]{recent}
}

func (c *programCache[P]) get(wait compileWait, key programKey, compile func() (*P, *policies.Problem)) (*P, *policies.Problem) {
	if known, isKnown := c.recent.Get(key); isKnown {
		return known.await(wait)
	}
	started := &compilation[P]{done: make(chan struct{})}
	if earlier, lostRace, _ := c.recent.PeekOrAdd(key, started); lostRace {
		return earlier.await(wait)
	}
	go started.run(compile)
	return started.await(wait)
}

// trim lets go of the oldest programs, until the rest come to no more than some size.
func (c *programCache[P]) trim(room int, sizeOf func(*P) int) {
	for _, key := range slices.Backward(c.recent.Keys()) {
		if kept, isKept := c.recent.Peek(key); isKept && kept.isDone() && kept.program != nil {
			room -= sizeOf(kept.program)
			if room < 0 {
				c.recent.Remove(key)
			}
		}
	}
}

func (c *compilation[P]) isDone() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

func (c *compilation[P]) run(compile func() (*P, *policies.Problem)) {
	defer close(c.done)
	defer func() {
		if cause := recover(); cause != nil {
			c.problem = policies.Problemf(eval.BrokenPolicyCode, nil, "compiling failed: %v", cause)
		}
	}()
	c.program, c.problem = compile()
}

func (c *compilation[P]) await(wait compileWait) (*P, *policies.Problem) {
	if c.isDone() {
		return c.program, c.problem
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
