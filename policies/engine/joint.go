package engine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// A stack normally runs alone, against its system's folded documents. Where
// that could differ from evaluating everything together, the two are compiled
// together when first needed.

const jointsKept = 2048

type jointKey struct {
	system, stack *compiled
}

type joint struct {
	once    sync.Once
	program *program
	problem *policies.Problem
	pruned  atomic.Pointer[prunedJoint]
}

type prunedJoint struct {
	live     []address
	compiler *ast.Compiler
}

// prunedFor is the program without the rules that the system has folded. Which
// those are can change with the system's data, if one starts or stops failing.
func (j *joint) prunedFor(s *System) *ast.Compiler {
	cached := j.pruned.Load()
	if cached == nil || !slices.EqualFunc(cached.live, s.live, slices.Equal) {
		cached = &prunedJoint{s.live, s.prune(j.program.compiler)}
		j.pruned.Store(cached)
	}
	return cached.compiler
}

// binding is a program as it runs for one system.
type binding struct {
	*program
	compiler *ast.Compiler
	unfolded bool // its `with`s could change what was folded, so it reads the raw documents
}

// unbound stands for a program that cannot run.
var unbound = binding{program: &program{}}

func (b *binding) scope(documents *instant, input *ast.Term) scope {
	s := scope{compiler: b.compiler, data: documents.folded, stored: documents.raw, input: input}
	if b.unfolded {
		s.data = documents.raw
	}
	return s
}

func (s *System) overriddenBy(p *program) bool { return anyOverlap(p.needs.targets, s.foldReads) }

func (s *System) bindOwn() binding {
	if s.overriddenBy(s.program) {
		return binding{s.program, s.program.compiler, true}
	}
	return binding{s.program, s.pruned, false}
}

func (s *System) needsJoint(p *program) bool {
	return p.borrows || anyOverlap(s.live, p.needs.reads) || s.overriddenBy(p)
}

func (g *Graph) bind(s *System, stack *Stack) (binding, *policies.Problem) {
	if problem := stack.failure(); problem != nil {
		return unbound, problem
	}
	if !s.needsJoint(stack.program) {
		return binding{stack.program, stack.program.compiler, false}, nil
	}
	key := jointKey{s.compiled, stack.compiled}
	j, found := g.joints.Get(key)
	if !found {
		j = &joint{}
		if earlier, raced, _ := g.joints.PeekOrAdd(key, j); raced {
			j = earlier
		}
	}
	j.once.Do(func() { j.program, j.problem = g.compileJoint(s, stack) })
	switch {
	case j.problem != nil:
		return unbound, j.problem
	case s.overriddenBy(j.program):
		return binding{j.program, j.program.compiler, true}, nil
	}
	return binding{j.program, j.prunedFor(s), false}, nil
}

func (g *Graph) compileJoint(s *System, stack *Stack) (*program, *policies.Problem) {
	modules := slices.Concat(parseOwner(s.Owner, g.limits.Nesting).modules, g.sources.Get(stack.ID).modules)
	// The result is kept for later requests, so the end of this one must not spoil it.
	l := (&linker{ctx: context.Background(), graph: g}).compile(modules)
	if len(l.errs) > 0 {
		return nil, policies.Problemf(BrokenPolicyCode, l.errs[0].Location,
			"%s and %s do not compile together: %s", stack.Owner, s.Owner, l.errs[0].Message)
	}
	defer l.release()
	return newProgram(stack.Owner, l), nil
}
