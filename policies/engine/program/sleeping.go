package program

import (
	"sync"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/link"
)

// Sleeping programs. Most of a system's memory is the syntax of its compiled rules, which only OPA's
// evaluator needs. A rule that runs directly, such as
//
//	enforce contains {"allowed": true, "message": m} if rbac.any_role_allows_access[m]
//
// does without. So a small program keeps only its direct rules and what is known about it. The first
// time that OPA is needed, its Rego is compiled again, and the result is kept.
//
// The two are equal since compiling the same Rego gives the same rules, in the same order.

// sleep is how a program that lacks its syntax gets it back.
type sleep struct {
	compile func() *Program
	waking  sync.Mutex
	awake   atomic.Pointer[Program]
}

// mostSleepingRules is as many as are quick to try without OPA's rule index.
const mostSleepingRules = 16

// CanSleep is false of a program that has many rules, that needs OPA for every decision, or that needs more of the compiler than its rules.
func (p *Program) CanSleep() bool {
	alwaysNeedsOPA := p.Transform != nil || p.Notify != nil || p.Mask != nil || p.Drop != nil
	return len(p.Rules) <= mostSleepingRules && !alwaysNeedsOPA && p.runtime.IsPlain()
}

// Sleeper returns a program that stands for this one, and that compile can make again after a call of Sleep.
func (p *Program) Sleeper(library *link.Library, compile func() *Program) *Program {
	sleeper := &Program{
		runtime: link.Runtime{Outline: p.runtime.Apart(library)}, Needs: p.Needs, Inputs: p.Inputs, Borrows: p.Borrows, Indexed: p.Indexed, sleep: &sleep{compile: compile},
	}
	sleeper.sleep.awake.Store(p)
	light := make(map[*Rule]*Rule, len(p.Rules))
	for i, rule := range p.Rules {
		light[rule] = &Rule{Title: rule.Title, Place: rule.Place, IsMonitor: rule.IsMonitor, Lookups: rule.Lookups, direct: rule.direct, sleeper: sleeper, position: i}
		sleeper.Rules = append(sleeper.Rules, light[rule])
	}
	lighten := func(sets []*Set) (copies []*Set) {
		for _, set := range sets {
			copied := &Set{Query: set.Query, IsCertain: set.IsCertain, Within: set.Within}
			for _, rule := range set.rules {
				light[rule].set = copied
				copied.rules = append(copied.rules, light[rule])
			}
			copies = append(copies, copied)
		}
		return copies
	}
	sleeper.Enforce = lighten(p.Enforce)
	sleeper.Monitor = lighten(p.Monitor)
	return sleeper
}

// Sleep lets go of a Sleeper's syntax. It does nothing to any other program.
func (p *Program) Sleep() {
	if p.sleep != nil {
		p.sleep.awake.Store(nil)
	}
}

// IsAsleep reports whether OPA cannot run the program until it is compiled again.
func (p *Program) IsAsleep() bool { return p.sleep != nil && p.sleep.awake.Load() == nil }

// Current returns the whole program if that is at hand, since it has the rule index too.
func (p *Program) Current() *Program {
	if p.sleep == nil {
		return p
	}
	if awake := p.sleep.awake.Load(); awake != nil {
		return awake
	}
	return p
}

func (p *Program) awake() *Program {
	if current := p.Current(); current.sleep == nil {
		return current
	}
	p.sleep.waking.Lock()
	defer p.sleep.waking.Unlock()
	awake := p.sleep.awake.Load()
	if awake == nil {
		awake = p.sleep.compile()
		p.sleep.awake.Store(awake)
	}
	return awake
}

// Runtime returns what OPA needs to run the program.
func (p *Program) Runtime() link.Runtime { return p.awake().runtime }

// Compiler is that of the Runtime.
func (p *Program) Compiler() *ast.Compiler { return p.Runtime().Compiler }

// Outline says where the program has rules, without waking it.
func (p *Program) Outline() link.Outline { return p.runtime.Outline }

func (r *Rule) awake() *Rule {
	if r.sleeper == nil {
		return r
	}
	return r.sleeper.awake().Rules[r.position]
}
