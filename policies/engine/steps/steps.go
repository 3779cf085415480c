// Package steps tells the way from a rule down to the comparison that decided it. It traces the
// rule as OPA evaluates it, and puts the attempt that held, or that got furthest, into words.
//
// Start at Trace. It has a teller go through that attempt line by line (held.go, failed.go), and
// from a line into the helpers that it used (origin.go). OPA gives every value (probe.go).
package steps

import (
	"cmp"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/trace"
)

// Step is one thing that was checked on the way to a rule's outcome.
type Step struct {
	Depth      int // how many helpers were entered to get here
	Held       bool
	Summary    string
	Expression *Expression // nil within the built-in library
	Values     []Value
}

// Expression is one expression of a rule, as its author wrote it.
type Expression struct {
	Source   string
	Location *policies.Location
}

// Value is what a reference or a variable stood for.
type Value struct {
	Name  string
	Value ast.Value // nil if it is undefined
}

// Defined reports whether it has a value.
func (v Value) Defined() bool { return v.Value != nil }

// Account is what tracing one rule found.
type Account struct {
	Held bool
	// Cause is why a rule did not hold, as a clause. Facts are what made one hold.
	Cause string
	Facts []string
	// WhyFalse is for a rule that held, and worked out that its "allowed" or its "denied" is false.
	WhyFalse string
	Steps    []Step
	// Conditions is how many it passed. Nearness is the greater, the closer that it came to holding.
	Conditions, Nearness int
	// IsForOtherRequests is true if it could not hold for this action or resource, whatever else did.
	IsForOtherRequests bool
	// Texts are some of the strings that it worked with.
	Texts []string
	// HasSecrets is true if it uses what the viewer may not read, which the text of an error could quote.
	HasSecrets bool
	// Problem ended the evaluation. Cause may then say more of it.
	Problem *policies.Problem
}

// Setting is what a rule is traced against.
type Setting struct {
	Form      *Form
	Evaluator *eval.Evaluator
	Data      *policies.Document // the system's
	Input     *ast.Term
	// NewCache returns the values of rules that are not to be evaluated, or nil.
	NewCache func() topdown.VirtualCache
	// Hides reports whether the viewer may not see some of the rules or data at a path.
	Hides func(paths.Path) bool
}

// Trace evaluates the rule at a place, which the form must have. It returns
// nil if the telling itself fails, which must not cost anyone their decision.
func Trace(setting Setting, place *policies.Location) (account *Account) {
	defer func() {
		if recover() != nil {
			account = nil
		}
	}()
	rule := setting.Form.byPlace[*place]
	first := newTeller(setting, rule).tell(rule)
	for branch := rule.Else; branch != nil && !first.Held && first.Problem == nil; branch = branch.Else {
		next := newTeller(setting, rule).tell(branch)
		// A branch that gives no decision is no reason for there being none.
		if next.Held && isEmpty(branch.Head.Value.Value) {
			break
		}
		if next.Held || next.Problem != nil {
			return next
		}
	}
	return first
}

// teller tells one evaluation of one rule.
type teller struct {
	Setting
	*secrets
	// unread guards what a hint looks at and the rule does not read, which the rule's own secrets may not cover.
	unread   *secrets
	recorder *trace.Recorder
	rule     *ast.Rule

	probeCache topdown.VirtualCache
	outOfTime  *policies.Problem
	linesTold  int
	accounts   map[*trace.Attempt]*attemptReport
	progress   map[*trace.Attempt]progress
	forOthers  map[*trace.Attempt]bool
	texts      []string
}

// These bound the telling. Past mostLines, it follows only the way to the cause.
const (
	mostLines = 1000
	deepest   = 60
)

func newTeller(setting Setting, rule *ast.Rule) *teller {
	return &teller{
		Setting:   setting,
		secrets:   newSecrets(setting.Form, rule, setting.Hides),
		unread:    allSecrets(setting.Form, setting.Hides),
		accounts:  map[*trace.Attempt]*attemptReport{},
		progress:  map[*trace.Attempt]progress{},
		forOthers: map[*trace.Attempt]bool{},
	}
}

func (t *teller) tell(branch *ast.Rule) *Account {
	t.rule = branch
	t.recorder = trace.New(t.isOpaque)
	if t.hides != nil {
		t.recorder.KeepsPrint = t.isNewPrint
	}
	scope := t.scope(t.recorder.Cache(t.NewCache()))
	scope.Tracer = t.recorder
	scope.Prints = t.recorder
	scope.WithoutIndex = true
	if problem := t.Evaluator.Run(scope, branch.Body, nil, func(topdown.QueryResult) {}); problem != nil {
		told := t.interrupted(problem)
		return &Account{Problem: problem, Cause: told.cause, Steps: t.flatten(told), HasSecrets: t.hides != nil}
	}

	root := t.recorder.Root
	var told *attemptReport
	whyFalse := ""
	if len(root.Successes) > 0 {
		first := t.rootScope(root.Successes[0])
		told = t.accountOf(first)
		told.progress = t.progressOf(first)
		whyFalse = t.whyVerdictIsFalse(first)
		if len(told.facts) == 0 {
			told.facts = t.trueVerdicts(first)
		}
		// Each turn of a loop may ask for an exception of its own.
		for _, other := range root.Successes[1:] {
			for _, l := range t.rootScope(other).lines {
				t.noteTexts(l)
			}
		}
	} else {
		told = cmp.Or(t.furthest([]*trace.Frame{root}, t.rootScope), &attemptReport{})
	}
	isForOthers := told.scope != nil && !told.isNear && t.isForOtherRequests(told.scope)
	if t.outOfTime != nil {
		return &Account{Problem: t.outOfTime}
	}
	return &Account{
		Held: told.held, Cause: told.cause, Facts: told.facts, WhyFalse: whyFalse, Steps: t.flatten(told),
		Conditions: told.progress.conditions, Nearness: told.nearness(), IsForOtherRequests: isForOthers, Texts: t.texts, HasSecrets: t.hides != nil,
	}
}

func (t *teller) scope(cache topdown.VirtualCache) eval.Scope {
	return eval.Scope{Compiler: t.Form.compiler, Data: t.Data, Input: t.Input, Cache: cache}
}

// isOpaque is true of the built-in library, of Rego that no user wrote, and of what the viewer may not read.
func (t *teller) isOpaque(rule *ast.Rule) bool {
	return t.Form.written[rule] == nil || t.hidesRule(rule)
}

func (t *teller) hasEffortLeft() bool { return t.linesTold < mostLines && t.outOfTime == nil }
