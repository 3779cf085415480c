package engine

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/library"
)

// SystemType is what DAS calls an Entitlements system.
const SystemType = "template.entitlements:1.0"

// System is a system made ready to decide. What does not depend on the request
// has been worked out: its constant rules are folded into data, which its
// stacks can then read without being compiled together with it.
type System struct {
	Policy
	*layout
	raw       *policies.Document // its data, labels and index
	folded    *policies.Document // the same, and the values of its constant rules
	shared    *policies.Document // the stacks' and libraries' data at the time of folding
	constants []constant
	live      []address     // the rules that are left to run for each request
	pruned    *ast.Compiler // its program without the constant rules
	index     *library.Index

	current atomic.Pointer[instant]
	load    load
}

// layout is what a system's Rego alone says about its documents.
type layout struct {
	foldable   []*query
	foldReads  []address // what the foldable rules depend on
	unfoldable []address
	guarded    []address // what its features and transform read of its owner's rows
	lookups    lookups   // the exceptions that those look for
	declared   []string  // the exception names that stand in its features' rule heads
}

type constant struct {
	*query
	value   ast.Value
	problem *policies.Problem // if it failed, it stays live and fails each request that reads it
	faulty  bool              // a built-in failed in it, so it stays live for explanations to show that
}

func (c *constant) isFolded() bool { return c.problem == nil && !c.faulty }

// neverFolded are the roots that stacks have no usual reason to read.
var neverFolded = []address{{"policy"}, {"transform"}, {"system"}, {"metadata", anyKey, "notifications"}}

func newLayout(owner *policies.Owner, defines []reference, l *linker) *layout {
	shape := &layout{}
	var documents []address
	for _, definition := range defines {
		if definition.arity != packageArity {
			documents = append(documents, definition.address)
		}
	}
	byDocument := map[string][]*ast.Rule{}
	var outermost []address
	for _, document := range distinct(documents) {
		if last := len(outermost) - 1; last < 0 || !document.within(outermost[last]...) {
			outermost = append(outermost, document)
		}
		if node := l.compiler.RuleTree.Find(document.ref()); node != nil {
			key := outermost[len(outermost)-1].key()
			node.DepthFirst(func(n *ast.TreeNode) bool {
				byDocument[key] = append(byDocument[key], n.Values...)
				return false
			})
		}
	}
	var foldable []*ast.Rule
	for _, document := range outermost {
		rules := byDocument[document.key()]
		switch {
		case len(rules) == 0 || len(rules[0].Head.Args) > 0:
		case document.overlapsAny(neverFolded) || slices.ContainsFunc(rules, looksLikeTest) || slices.ContainsFunc(rules, func(r *ast.Rule) bool { return !l.rules.isConstant(r) }):
			shape.unfoldable = append(shape.unfoldable, document)
		default:
			q := newQuery(document)
			q.place = locate(rules[0].Location)
			shape.foldable, foldable = append(shape.foldable, q), append(foldable, rules...)
		}
	}
	shape.foldReads = l.rules.reach(foldable).reads
	for _, q := range shape.foldable {
		shape.foldReads = append(shape.foldReads, q.address)
	}
	metadata := slices.Concat(l.rulesAt(featuresAddress(owner.ID)), l.rulesAt(address{"transform"}))
	needs := l.rules.reach(metadata)
	shape.lookups = needs.lookups
	shape.guarded = slices.DeleteFunc(needs.reads, func(a address) bool { return !a.inSystemRows() })
	for _, rule := range l.rulesAt(declaredAddress) {
		shape.declared = append(shape.declared, namesInHead(rule.Head)...)
	}
	return shape
}

func namesInHead(head *ast.Head) []string {
	switch ref := head.Ref(); {
	case len(ref) > 1:
		return exceptionNames(ast.NewArray(ref[1]))
	case head.Key != nil:
		return exceptionNames(ast.NewArray(head.Key))
	}
	return exceptionNames(head.Value.Value)
}

// newSystem prepares a system. It reuses what it can of the previous version,
// and with recompile false that includes all that was compiled.
func (g *Graph) newSystem(ctx context.Context, owner *policies.Owner, previous *System, recompile bool) *System {
	s := &System{layout: &layout{}, shared: g.shared}
	if recompile {
		c, l := g.compile(ctx, owner, parseOwner(owner, g.limits.Nesting))
		if s.Policy = newPolicy(owner, c); l != nil {
			s.layout = newLayout(owner, c.defines, l)
			l.release()
		}
	} else {
		s.Policy, s.layout = newPolicy(owner, previous.compiled), previous.layout
	}
	labels := ast.NewObject()
	for key, value := range owner.Labels {
		labels.Insert(ast.StringTerm(key), ast.StringTerm(value))
	}
	self := ast.NewObject(policies.Item("system_id", ast.String(owner.ID)), policies.Item("system_type", ast.String(SystemType)))
	s.raw = owner.Data.Put(policies.Share(nest(self, "metadata")), "self").Put(policies.Share(nest(labels, owner.ID, "labels", "labels")), "metadata")
	if len(s.broken) > 0 {
		s.folded = s.raw
		return s
	}
	if !recompile && len(previous.broken) == 0 && !s.foldsDifferentlyFrom(previous) {
		s.constants = previous.constants
	} else {
		s.constants = g.evaluateConstants(ctx, s)
	}
	s.fold()
	s.buildIndex(previous)
	return s
}

func nest(value ast.Value, path ...string) ast.Value {
	for _, key := range slices.Backward(path) {
		value = ast.NewObject(policies.Item(key, value))
	}
	return value
}

func (s *System) foldsDifferentlyFrom(previous *System) bool {
	return slices.ContainsFunc(s.foldReads, func(read address) bool {
		path := read.known()
		return len(policies.Diff(previous.raw.At(path...), s.raw.At(path...))) > 0 ||
			len(policies.Diff(previous.shared.At(path...), s.shared.At(path...))) > 0
	})
}

func (g *Graph) evaluateConstants(ctx context.Context, s *System) []constant {
	if len(s.foldable) == 0 {
		return nil
	}
	e := g.newEvaluation(ctx, time.Now())
	defer e.end()
	constants := make([]constant, len(s.foldable))
	within := scope{compiler: s.program.compiler, data: s.raw}
	for i, q := range s.foldable {
		var value *ast.Term
		var failures []topdown.Error
		problem := e.run(e.query(within, q.body).WithBuiltinErrorList(&failures), q.place, func(result topdown.QueryResult) { value = result[resultVar] })
		if most := 8 * maxValueBytes; value != nil && policies.SizeUpTo(value.Value, most) > most {
			problem = policies.Problemf(EvaluationErrorCode, q.place, "it is larger than %s", policies.Bytes(most))
		}
		if constants[i] = (constant{query: q, problem: problem, faulty: len(failures) > 0}); value != nil && problem == nil {
			constants[i].value = value.Value
		}
	}
	return constants
}

func (s *System) fold() {
	s.folded, s.live = s.raw, slices.Clone(s.unfoldable)
	for _, definition := range s.defines {
		// A package is a document even when none of its rules is defined.
		// So is what a rule with a dotted head lies in.
		parent := definition.address
		if definition.arity != packageArity {
			parent = parent[:len(parent)-1]
		}
		withinRule := func(q *query) bool { return parent.within(q.address...) }
		withinLive := func(a address) bool { return parent.within(a...) }
		if s.folded.At(parent...) == nil && !slices.ContainsFunc(s.foldable, withinRule) && !slices.ContainsFunc(s.unfoldable, withinLive) {
			s.folded = s.folded.With(parent, policies.EmptyDocument)
		}
	}
	for _, c := range s.constants {
		if !c.isFolded() {
			s.live = append(s.live, c.address)
		} else {
			s.folded = s.folded.Put(c.value, c.address...)
		}
	}
	if !s.declaresLive() {
		s.live = slices.DeleteFunc(s.live, func(a address) bool { return slices.Equal(a, s.exceptionsAddress()) })
	}
	s.pruned = s.prune(s.program.compiler)
}

func (s *System) exceptionsAddress() address { return featuresAddress(s.ID).child("exceptions") }

// declaresLive reports whether its exceptions depend on the request or the clock.
func (s *System) declaresLive() bool { return declaredAddress.overlapsAny(s.live) }

// prune removes from a program the rules that are in the folded documents.
func (s *System) prune(compiler *ast.Compiler) *ast.Compiler {
	tree := compiler.RuleTree
	for _, c := range s.constants {
		if c.isFolded() {
			tree = mount(tree, c.address.ref(), nil)
		}
	}
	if !s.declaresLive() {
		tree = mount(tree, s.exceptionsAddress().ref(), nil)
	}
	if tree == compiler.RuleTree {
		return compiler
	}
	return withTree(compiler, tree)
}

var emptyIndex = library.NewIndex(nil)

func (s *System) buildIndex(previous *System) {
	for _, part := range library.IndexedParts {
		if (address{"object", part}).overlapsAny(s.live) {
			return
		}
	}
	switch model := s.folded.At("object"); {
	case model == nil:
		s.index = emptyIndex
	case previous != nil:
		s.index = previous.index.Update(model)
	default:
		s.index = library.NewIndex(model)
	}
	index := s.index.Document()
	if index != nil && !(address{"object", "roles"}).overlapsAny(s.live) {
		index = index.With(definitionsAddress[len(indexAddress):], s.folded.At("object", "roles"))
	}
	unfolded := s.folded == s.raw
	if s.raw = s.raw.With(indexAddress, index); unfolded {
		s.folded = s.raw
	} else {
		s.folded = s.folded.With(indexAddress, index)
	}
}

// Guards reports whether the system's input transform or features are, or read,
// the document at a path of its owner's rows.
func (s *System) Guards(path []string) bool {
	return address(path).overlaps(address{"transform"}) || address(path).overlapsAny(s.guarded)
}

// PassesOn reports whether an exception could reach stacks by way of the system's other features, or its transform.
func (s *System) PassesOn(exception string) bool { return s.lookups.includes(exception) }

// Directory returns an index of the system's object model, as an empty input sees it.
func (g *Graph) Directory(ctx context.Context, s *System, now time.Time) (*library.Index, *policies.Problem) {
	if s.index != nil && !(address{"object"}).overlapsAny(s.live) {
		return s.index, nil
	}
	model, problem := g.Document(ctx, s, now, "object")
	if index := library.NewIndex(policies.NewDocument(model)); index != nil {
		return index, problem
	}
	return emptyIndex, problem
}

// Document returns one of a system's documents, for an empty input. It is nil if undefined.
func (g *Graph) Document(ctx context.Context, s *System, now time.Time, path ...string) (ast.Value, *policies.Problem) {
	data := s.at(now).folded
	if !address(path).overlapsAny(s.live) {
		return data.At(path...).Value(), s.failure()
	}
	e := g.newEvaluation(ctx, now)
	defer e.end()
	value, problem := e.value(scope{compiler: s.pruned, data: data, input: emptyInput}, newQuery(path))
	if value == nil || problem != nil {
		return nil, problem
	}
	return value.Value, nil
}

var emptyInput = ast.ObjectTerm()
